"""Each exact pricer against every subset, under random duals and decisions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pricing import interval, medoid, spatial
from pricing.deadline import Deadline
from pricing.decisions import Decisions
from pricing.farkas import price_farkas
from pricing.heuristic import price_heuristic
from pricing.items import build_items
from pricing.protocol import Request
from tests import truth
from tests.support import StopAfter, random_decisions, random_instance

PRICERS = {
    "spatial": spatial.price_spatial,
    "interval": interval.price_interval,
    "medoid": medoid.price_medoid,
}


def random_case(name, seed):
    """A request, and the value of every subset of points: infinite if it breaks a decision."""
    rng = np.random.default_rng(seed)
    points, options = random_instance(seed, dimension=1 if name == "interval" else None)
    weights = options.get("weights", np.ones(len(points)))
    if seed % 5 == 0:
        weights = 10.0 ** rng.integers(-6, 7, len(points))
    decisions = random_decisions(rng, len(points))
    pi = rng.exponential(10 ** rng.uniform(0, 3), len(points)) * (rng.random(len(points)) < 0.85)

    center = "medoid" if name == "medoid" else "mean"
    values = truth.subset_costs(points, weights, center, sites_anywhere=True)
    values -= truth.subsets(len(points)) @ pi
    values[~truth.obey(decisions, len(points))] = np.inf
    items = build_items(points, weights, decisions, medoids=name == "medoid")
    return Request(items, items.total(pi), points[:0]), values


def assert_columns_have_their_values(request, priced, values):
    members = request.items.to_points(priced.columns.members)
    subset_numbers = members @ (1 << np.arange(members.shape[1]))
    assert priced.values == pytest.approx(values[subset_numbers], abs=1e-8 * request.pi.sum())


@pytest.mark.parametrize("name", PRICERS)
def test_agrees_with_enumeration(name):
    for seed in range(400):
        request, values = random_case(name, seed)
        priced = PRICERS[name](request, Deadline())
        precision = 1e-8 * (1 + request.pi.sum())
        assert values.min() - precision <= priced.bound <= values.min(), seed
        assert priced.best == pytest.approx(values.min(), abs=precision), seed
        assert_columns_have_their_values(request, priced, values)


@pytest.mark.parametrize("name", PRICERS)
@given(seed=st.integers(0, 10**6), tolerance=st.floats(0, 100))
def test_a_tolerance_weakens_the_bound_by_no_more_than_itself(name, seed, tolerance):
    request, values = random_case(name, seed)
    priced = PRICERS[name](
        Request(request.items, request.pi, request.starts, tolerance), Deadline()
    )
    assert priced.best - tolerance - 1e-8 * (1 + request.pi.sum()) <= priced.bound <= values.min()


@pytest.mark.parametrize("name", PRICERS)
def test_a_pricer_stopped_at_any_step_still_gives_a_bound(name, monkeypatch):
    monkeypatch.setattr(spatial, "WORK_PER_CALL", 1)
    monkeypatch.setattr(medoid, "WORK_PER_CALL", 1)
    monkeypatch.setattr(interval, "_EVENTS_PER_CALL", 5)
    n_cut_short = 0
    for seed in range(30):
        request, values = random_case(name, seed)
        for calls in [*range(12), 20, 40, 80]:
            priced = PRICERS[name](request, StopAfter(calls))
            assert -np.inf < priced.bound <= values.min()
            n_cut_short += priced.bound < values.min() - 1e-3
    assert n_cut_short > 50


@given(seed=st.integers(0, 10**6))
def test_the_heuristic_finds_real_columns_and_proves_nothing(seed):
    request, values = random_case("spatial", seed)
    priced = price_heuristic(
        Request(request.items, request.pi, request.items.positions), Deadline()
    )
    assert priced.bound == -np.inf
    assert_columns_have_their_values(request, priced, values)


@given(seed=st.integers(0, 10**6))
def test_farkas_pricing_finds_the_heaviest_allowed_set(seed):
    request, values = random_case("spatial", seed)
    items, ray = request.items, request.pi
    allowed = truth.subsets(len(items.of_point))[np.isfinite(values)]
    heaviest = max(ray[np.unique(items.of_point[members])].sum() for members in allowed)
    members = price_farkas(items, ray)
    assert ray[members].sum() == pytest.approx(heaviest)
    assert (allowed == items.to_points(members)).all(axis=1).any()


@pytest.mark.parametrize("name", ["interval", "spatial"])
def test_the_best_column_on_a_line_may_skip_a_point(name):
    items = build_items(np.array([[0.0], [1.0], [3.0]]), np.ones(3), Decisions())
    priced = PRICERS[name](Request(items, np.array([9.0, 0.0, 9.0]), np.zeros((0, 1))), Deadline())
    assert priced.columns.members[0].tolist() == [True, False, True]
    assert priced.bound == pytest.approx(4.5 - 18)
