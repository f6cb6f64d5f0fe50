"""Pricing under rules, against the value of every subset."""

import numpy as np
import pytest

from pricing.decisions import Decisions
from pricing.exact import PRICERS
from pricing.items import build_items
from pricing.metrics import Metric
from pricing.regions import build_regions, build_site_regions
from pricing.rules import Rules
from pricing.sites import Sites
from pricing.subproblem import Subproblem
from tests import truth
from tests.support import FULL, StopAfter, price, random_counts, random_decisions, random_instance


def random_case(seed, medoids):
    """A subproblem with duals of either sign, and its least reduced cost."""
    rng, (points, options) = np.random.default_rng(seed), random_instance(seed)
    n, weights = len(points), options.get("weights", np.ones(len(points)))
    decisions, least = random_decisions(rng, n), int(rng.integers(5))
    rules = Rules(least or None, max(least, 1) + int(rng.integers(4)))
    pi = rng.exponential(10 ** rng.uniform(0, 3), n) * rng.choice([1, 1, -1 if least else 0], n)
    counts = random_counts(rng, points, 3) if seed % 2 and not medoids else ()
    nu = rng.exponential(np.abs(pi).max(), len(counts))

    if medoids:
        costs = truth.subset_costs(points, weights, "medoid", "manhattan")
    else:
        placed, rows = truth.placed_costs(points, weights, "mean", counts)
        costs = (placed + rows @ nu).min(axis=1)
    members = truth.subsets(n)
    allowed = truth.obey(decisions, n) & truth.obey_rules(members, least, rules.max_size)
    metric = Sites(Metric("manhattan"), points, weights) if medoids else None
    items = build_items(points, weights, decisions, medoids=medoids, metric=metric, rules=rules)
    regions = (
        build_site_regions([], metric.of_row) if medoids else build_regions(counts, points.shape[1])
    )
    subproblem = Subproblem(items, items.total(pi), regions.duals(nu))
    return subproblem, (costs - members @ pi)[allowed].min(initial=items.empty_cost)


@pytest.mark.parametrize("medoids", [False, True])
def test_the_bound_is_true_and_tight_and_a_column_reaches_it(medoids):
    for seed in range(1500 if FULL else 200):
        subproblem, least = random_case(seed, medoids)
        priced, slack = (
            price(PRICERS["medoid" if medoids else "spatial"], subproblem),
            1e-7 * (1 + abs(least)),
        )
        empty = subproblem.items.empty_cost + subproblem.region_duals.cells()[0].dual
        assert min(least, empty) - slack <= priced.bound <= least, seed
        assert least > empty or priced.best == pytest.approx(least, abs=slack), seed


def test_far_points_take_no_digits_from_the_bound():
    for seed in range(300 if FULL else 30):
        rng = np.random.default_rng(seed)
        shape, weights = (8, rng.integers(1, 5)), 10 ** rng.uniform(-2, 2, 8)
        points = 1e5 * rng.integers(3, size=(8, 1)) + rng.normal(size=shape)
        rules, pi = Rules(seed % 3 or None, 3), rng.exponential(3, 8)
        items = build_items(points, weights, Decisions(), rules=rules)
        none = build_regions([], shape[1]).duals(np.zeros(0))
        costs = truth.subset_costs(points, weights, min_size=seed % 3, max_size=3)
        least = (costs - truth.subsets(8) @ pi).min()
        priced = price(PRICERS["spatial"], Subproblem(items, items.total(pi), none))
        assert least - 1e-5 <= priced.bound <= least, seed


@pytest.mark.parametrize("n_calls", [0, 1])
def test_a_pricer_that_is_stopped_still_has_a_true_bound(n_calls):
    for seed in range(60):
        subproblem, least = random_case(seed, medoids=False)
        assert price(PRICERS["spatial"], subproblem, StopAfter(n_calls)).bound <= least


def test_many_copies_at_the_edge_of_a_cluster():
    """Halving alone would never tell them apart."""
    points = np.repeat([[0.0, 0], [1, 0], [0, 1.5]], 60, axis=0)
    items = build_items(points, np.ones(180), Decisions(), rules=Rules(100, 100))
    none = build_regions([], 2).duals(np.zeros(0))
    priced = price(PRICERS["spatial"], Subproblem(items, np.ones(180), none))
    assert priced.bound == pytest.approx(60 * 40 / 100 - 100)
