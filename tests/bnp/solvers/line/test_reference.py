"""Algorithm 1 and its cost updates."""

import numpy as np
import pytest

from bnp.solvers.line.reference import costs_ending_at, interval_programme
from tests import truth
from tests.bnp.solvers.line.instances import SHAPES


def test_an_update_measures_the_new_point_from_the_new_centroid():
    assert costs_ending_at(np.array([0.0, 2.0]), np.ones(2), 2).tolist() == [2.0, 0.0]


def test_updates_agree_with_exact_arithmetic():
    rng = np.random.default_rng(0)
    x, weights = np.sort(SHAPES["timestamps"](rng, 12)), rng.random(12) + 0.1
    exact = [truth.cost_of(x[j:9], [0] * (9 - j), weights[j:9]) for j in range(9)]
    assert costs_ending_at(x, weights, 9) == pytest.approx(exact, rel=1e-12)


@pytest.mark.parametrize("center", ["mean", "medoid"])
@pytest.mark.parametrize("shape", SHAPES)
def test_agrees_with_enumeration(shape, center):
    for seed in range(6):
        x = SHAPES[shape](np.random.default_rng(seed), 8)
        n_clusters, n_outliers = 1 + seed % 3, seed % 4
        cost, labels = interval_programme(x, n_clusters, n_outliers, medoids=center == "medoid")
        optimum = pytest.approx(truth.optimum(x, n_clusters, n_outliers, center=center), 1e-12, 0)
        assert cost == optimum
        assert truth.cost_of(x, labels, center=center) == optimum
        assert (labels == -1).sum() <= n_outliers
        assert labels.max() < n_clusters


def test_intervals_can_miss_a_weighted_optimum():
    x, weights = [0, 1, 2, 3], [1, 100, 1000, 1]
    assert interval_programme(x, 1, 1, weights)[0] > 10 * truth.optimum(x, 1, 1, weights)
