"""`bnp.lower_bound` against the LP written out in full."""

import itertools

import numpy as np
import pytest

import bnp
from bnp.runtime.clock import Clock
from tests import truth
from tests.support import FULL, assert_is_feasible, random_instance


def assert_duals_prove_the_value(bound, points, options):
    assert_is_feasible(bound.pi, bound.lam, bound.sigma, points, options)
    charges = options["n_clusters"] * bound.sigma + options["n_outliers"] * bound.lam
    assert bound.value == pytest.approx(bound.pi.sum() - charges, rel=1e-12, abs=0)


@pytest.mark.parametrize("master", ["simplex", "proximal", "textbook"])
@pytest.mark.parametrize("center", ["mean", "medoid"])
def test_converges_to_the_lp_with_duals_feasible_for_every_subset(master, center):
    for seed in range(80 if FULL else 20):
        points, options = random_instance(seed)
        options["center"] = center
        if seed % 4 == 0:
            options["weights"] = np.arange(len(points)) % 4.0
        bound = bnp.lower_bound(points, **options, master=master, gap=1e-7)
        assert_duals_prove_the_value(bound, points, options)
        assert bound.converged, seed
        assert bound.value == pytest.approx(
            truth.lp_bound(points, **options), rel=1.1e-7, abs=1e-12
        )


@pytest.mark.parametrize("master", ["simplex", "proximal", "textbook"])
def test_duals_are_feasible_wherever_it_stops(master, monkeypatch):
    points, options = random_instance(3)
    value, n_partial = truth.lp_bound(points, **options), 0
    for stop_at in range(0, 200, 2 if FULL else 7):
        looks = itertools.count()
        monkeypatch.setattr(Clock, "expired", lambda _, n=looks, last=stop_at: next(n) >= last)
        bound = bnp.lower_bound(points, **options, master=master)
        assert_duals_prove_the_value(bound, points, options)
        assert not bound.converged or bound.value >= value * (1 - 1e-4)
        n_partial += bound.value > 0 and not bound.converged
    assert n_partial > 0


def test_duals_stay_feasible_across_a_gap_that_normalisation_closes():
    points, options = random_instance(5, dimension=2)
    points[:3] += 1e11
    options["n_clusters"] = 3
    bound = bnp.lower_bound(points, **options)
    assert bound.converged
    assert_duals_prove_the_value(bound, points, options)
