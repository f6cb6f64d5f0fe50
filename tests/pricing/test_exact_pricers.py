"""Each exact pricer against every subset, under random duals and decisions."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pricing import interval, medoid, spatial
from pricing.decisions import Decisions
from pricing.exact import price_farkas
from pricing.execution import Deadline, Workers
from pricing.heuristic import descend
from pricing.items import build_items
from pricing.subproblem import PricerResult
from tests import truth
from tests.support import StopAfter, price, random_case, random_decisions, without_regions

PRICERS = {
    "spatial": spatial.price_spatial,
    "interval": interval.price_interval,
    "medoid": medoid.price_medoid,
}


def assert_columns_reach_their_values(subproblem, priced, values):
    """The best column at each centre obeys the decisions, and is as good as was said."""
    members = subproblem.items.to_points(subproblem.members_at(priced.centres))
    assert np.isfinite(values[members @ (1 << np.arange(members.shape[1]))]).all()
    reached = [subproblem.reduced_cost_at(c) for c in priced.centres] + subproblem.region_duals.at(
        priced.centres
    )
    assert (reached <= priced.reduced_costs + 1e-8 * (1 + subproblem.pi.sum())).all()


@pytest.mark.parametrize("name", PRICERS)
def test_agrees_with_enumeration(name):
    for seed in range(400):
        subproblem, values = random_case(name, seed)
        priced = price(PRICERS[name], subproblem, Deadline())
        precision = 1e-8 * (1 + subproblem.pi.sum())
        assert values.min() - precision <= priced.bound <= values.min(), seed
        assert priced.best == pytest.approx(values.min(), abs=precision), seed
        assert_columns_reach_their_values(subproblem, priced, values)


@given(seed=st.integers(0, 10**6))
def test_a_very_heavy_item_at_the_origin_keeps_its_prize(seed):
    rng = np.random.default_rng(seed)
    points, weights = np.r_[np.zeros((1, 3)), rng.integers(-2, 3, (2, 3))], np.array([1e50, 1, 1])
    pi, items = rng.uniform(1, 10, 3), build_items(points, weights, Decisions())
    least = (truth.subset_costs(points, weights) - truth.subsets(3) @ pi).min()
    assert price(spatial.price_spatial, without_regions(items, items.total(pi))).bound <= least


@given(seed=st.integers(0, 10**6), decades=st.sampled_from([0, 1, 6]))
def test_cutting_boxes_down_on_thin_axes_loses_no_column(seed, decades):
    rng = np.random.default_rng(seed)
    dimension, weights = rng.integers(3, 9), 10 ** rng.uniform(-decades, decades, 14)
    points = rng.normal(size=(14, dimension)) * 10 ** rng.uniform(-3, 0, dimension)
    pi = weights * points.var(axis=0).sum() * rng.exponential(size=14)
    least = (truth.subset_costs(points, weights) - truth.subsets(14) @ pi).min()
    items = build_items(points, weights, Decisions())
    priced = price(spatial.price_spatial, without_regions(items, items.total(pi)))
    assert least - 1e-8 * pi.sum() <= priced.bound <= least


@pytest.mark.parametrize("seed", range(6))
def test_many_points_on_a_line_in_space_are_priced_as_on_the_line(seed):
    rng = np.random.default_rng(seed)
    places, pi, ones = rng.normal(size=(700, 1)), rng.exponential(0.3, 700), np.ones(700)
    direction = np.linalg.qr(rng.normal(size=(3 + seed, 1)) ** 3).Q.T
    bounds = []
    for name, points in ("interval", places), ("spatial", places @ direction):
        items = build_items(points, ones, Decisions())
        bounds.append(price(PRICERS[name], without_regions(items, items.total(pi))).bound)
    assert bounds[0] == pytest.approx(bounds[1], rel=1e-7)


@pytest.mark.parametrize("name", PRICERS)
@given(seed=st.integers(0, 10**6), tolerance=st.floats(0, 100))
def test_a_tolerance_weakens_the_bound_by_no_more_than_itself(name, seed, tolerance):
    subproblem, values = random_case(name, seed)
    priced = price(PRICERS[name], replace(subproblem, tolerance=tolerance))
    assert (
        priced.best - tolerance - 1e-8 * (1 + subproblem.pi.sum()) <= priced.bound <= values.min()
    )


@pytest.mark.parametrize("name", PRICERS)
def test_a_pricer_stopped_at_any_step_still_gives_a_bound(name, monkeypatch):
    monkeypatch.setattr(spatial, "WORK_PER_CALL", 1)
    monkeypatch.setattr(medoid, "WORK_PER_CALL", 1)
    monkeypatch.setattr(interval, "_EVENTS_PER_CALL", 5)
    n_cut_short = 0
    for seed in range(30):
        subproblem, values = random_case(name, seed)
        for calls in [*range(12), 20, 40, 80]:
            priced = price(PRICERS[name], subproblem, StopAfter(calls))
            assert -np.inf < priced.bound <= values.min()
            n_cut_short += priced.bound < values.min() - 1e-3
    assert n_cut_short > 50


@given(seed=st.integers(0, 10**6))
def test_the_heuristic_finds_real_columns_and_proves_nothing(seed):
    subproblem, values = random_case("spatial", seed)
    priced = descend(subproblem, subproblem.items.positions, Deadline())
    assert priced.bound == -np.inf
    assert_columns_reach_their_values(subproblem, priced, values)


@given(seed=st.integers(0, 10**6))
def test_farkas_pricing_finds_the_heaviest_allowed_set(seed):
    subproblem, values = random_case("spatial", seed)
    items, ray = subproblem.items, subproblem.pi
    allowed = truth.subsets(len(items.of_point))[np.isfinite(values)]
    heaviest = max(ray[np.unique(items.of_point[members])].sum() for members in allowed)
    members, _ = price_farkas(items, ray)
    assert ray[members].sum() == pytest.approx(heaviest)
    assert (allowed == items.to_points(members)).all(axis=1).any()


@pytest.mark.parametrize("name", ["interval", "spatial"])
def test_the_best_column_on_a_line_may_skip_a_point(name):
    items = build_items(np.array([[0.0], [1.0], [3.0]]), np.ones(3), Decisions())
    subproblem = without_regions(items, np.array([9.0, 0.0, 9.0]))
    priced = price(PRICERS[name], subproblem)
    assert subproblem.members_at(priced.centres)[0].tolist() == [True, False, True]
    assert priced.bound == pytest.approx(4.5 - 18)


@pytest.mark.parametrize("name", ["spatial", "medoid"])
def test_the_answer_does_not_depend_on_the_threads(name, monkeypatch):
    monkeypatch.setattr(spatial, "WORK_PER_CALL", 20_000)
    monkeypatch.setattr(medoid, "WORK_PER_CALL", 20_000)
    rng = np.random.default_rng(0)
    items = build_items(
        rng.normal(size=(300, 3)), np.ones(300), Decisions(), medoids=name == "medoid"
    )
    subproblem = without_regions(items, rng.exponential(size=300))
    alone = price(PRICERS[name], subproblem)
    with closing(Workers(3)) as workers:
        shared = price(PRICERS[name], replace(subproblem, workers=workers))
    assert (alone.bound, alone.centres.tolist()) == (shared.bound, shared.centres.tolist())
    assert alone.bound <= min(map(subproblem.reduced_cost_at, items.positions))
    assert alone.bound == pytest.approx(subproblem.reduced_cost_at(alone.centres[0]))


def test_a_nan_never_passes_for_a_bound():
    subproblem, _ = random_case("spatial", 2)
    with pytest.raises(ArithmeticError):
        replace(subproblem, tolerance=np.nan)
    with pytest.raises(ArithmeticError):
        replace(subproblem, pi=subproblem.pi * np.nan)
    assert price(lambda *_: PricerResult(np.zeros((0, 1)), np.nan), subproblem).bound == -np.inf


@pytest.mark.parametrize("dimension", [3, 6, 12, 40])
def test_many_axes_and_districts_against_enumeration(dimension):
    """Here balls confine the boxes, and boxes are split on items."""
    for seed in range(12):
        rng = np.random.default_rng(seed)
        points, weights = rng.normal(size=(13, dimension)), rng.choice([1.0, 1.0, 5.0], 13)
        pi = weights * dimension * rng.uniform(0.3, 1.5, 13)
        decisions = random_decisions(rng, 13) if seed % 2 else Decisions()
        values = truth.subset_costs(points, weights) - truth.subsets(13) @ pi
        least = values[truth.obey(decisions, 13)].min()
        items = build_items(points, weights, decisions)
        subproblem = replace(
            without_regions(items, items.total(pi)), n_subtrees=1 + 20 * (seed % 3)
        )
        assert least - 1e-7 <= price(spatial.price_spatial, subproblem).bound <= least, seed
