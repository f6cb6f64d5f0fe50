"""Random instances, shared data and a deadline that tests control."""

import itertools
import json
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from bnp.files import read_table
from bnp.params import current_params, tuned
from bnp.problem import Problem
from pricing.decisions import Count, Decisions
from pricing.exact import price_exactly
from pricing.execution import Deadline
from pricing.items import build_items
from pricing.regions import build_regions
from pricing.subproblem import Priced, Subproblem
from tests import truth

DATA = Path(os.environ.get("BNP_DATA") or "missing")
needs_data = pytest.mark.skipif(not os.environ.get("BNP_DATA"), reason="BNP_DATA is not set")
FULL = bool(os.environ.get("BNP_FULL_TESTS"))
slow = pytest.mark.skipif(not FULL, reason="BNP_FULL_TESTS is not set")


def with_params(part, **changes):
    """A block in which one group of tuning constants has these changes."""
    params = current_params()
    return tuned(replace(params, **{part: replace(getattr(params, part), **changes)}))


def hard_cases():
    """The tiny instances of BNP_DATA/cases.json, or none without it."""
    path = DATA / "cases.json"
    return json.loads(path.read_text()) if os.environ.get("BNP_DATA") else []


class StopAfter(Deadline):
    """Expires once it has been asked a given number of times."""

    def __init__(self, calls):
        self.calls_left = calls

    def expired(self):
        self.calls_left -= 1
        return self.calls_left < 0


def random_instance(seed, dimension=None, max_points=10):
    """Points, and keyword arguments that suit both `bnp.solve` and `truth.optimum`."""
    rng = np.random.default_rng(seed)
    n_points = int(rng.integers(max_points - 3, max_points + 1))
    shape = n_points, dimension or int(rng.integers(1, 5))
    reach = rng.choice([2, 20, 20])  # the small grid is full of ties
    points = rng.integers(-reach, reach + 1, shape).astype(float)
    if rng.random() < 0.25:
        points += rng.normal(size=shape)
    options = {"n_clusters": int(rng.integers(1, 5)), "n_outliers": int(rng.integers(0, 4))}
    if rng.random() < 0.5:
        options["weights"] = rng.integers(1, 9, n_points).astype(float)
    if rng.random() < 0.4:
        options["outlier_costs"] = rng.integers(1, 4, n_points).astype(float)
        options["n_outliers"] = int(rng.integers(1, min(6, n_points)))
    return points, options


def random_decisions(rng, n_points):
    """Decisions that some labelling satisfies."""
    labels = rng.integers(-1, 3, n_points)
    pairs = [tuple(rng.choice(n_points, 2, replace=False).tolist()) for _ in range(rng.integers(9))]
    fixed = rng.choice(n_points, rng.integers(3), replace=False).tolist()
    return Decisions(
        together=tuple((a, b) for a, b in pairs if labels[a] == labels[b]),
        apart=tuple((a, b) for a, b in pairs if labels[a] != labels[b]),
        dropped=tuple(n for n in fixed if labels[n] < 0),
        kept=tuple(n for n in fixed if labels[n] >= 0),
    )


def random_counts(rng, points, n_clusters):
    """Boxes and half-spaces whose faces pass through points and midpoints, where centres lie."""
    counts = []
    for _ in range(rng.integers(1, 4)):
        ends = np.sort(points[rng.integers(len(points), size=(2, 2))].mean(axis=0), axis=0)
        low = np.where(rng.random(points.shape[1]) < 0.5, ends[0], -np.inf)
        high = np.where((rng.random(points.shape[1]) < 0.5) & (low < ends[1]), ends[1], np.inf)
        at_least = bool(rng.integers(2))
        counts.append(
            Count(tuple(low), tuple(high), int(rng.integers(n_clusters)) + at_least, at_least)
        )
    return tuple(counts)


def random_case(name, seed):
    """A subproblem to a pricer, and the value of every subset: infinite if it breaks a decision."""
    rng = np.random.default_rng(seed)
    points, options = random_instance(seed, dimension=1 if name == "interval" else None)
    weights = options.get("weights", np.ones(len(points)))
    if seed % 5 == 0:
        weights = 10.0 ** rng.integers(-6, 7, len(points))
    decisions = random_decisions(rng, len(points))
    pi = rng.exponential(10 ** rng.uniform(0, 3), len(points)) * (rng.random(len(points)) < 0.85)
    counts = random_counts(rng, points, 3) if seed % 2 else ()
    nu = rng.exponential(pi.max(), len(counts))

    center = "medoid" if name == "medoid" else "mean"
    costs, rows = truth.placed_costs(points, weights, center, counts)
    values = (costs + rows @ nu).min(axis=1) - truth.subsets(len(points)) @ pi
    values[0] = min(values[0], 0)
    values[~truth.obey(decisions, len(points))] = np.inf
    items = build_items(points, weights, decisions, medoids=name == "medoid")
    return Subproblem(
        items, items.total(pi), build_regions(counts, points.shape[1]).duals(nu)
    ), values


def without_regions(items, pi, tolerance=0.0):
    region_duals = build_regions([], items.positions.shape[1]).duals(np.zeros(0))
    return Subproblem(items, pi, region_duals, tolerance)


def price(pricer, subproblem, deadline=None):
    """An exact answer, from no known columns."""
    return price_exactly(pricer, Priced.empty(subproblem), deadline or Deadline())


def make_problem(points, n_clusters, n_outliers=0, weights=None, outlier_costs=None, center="mean"):
    """A `Problem` from the arguments of `bnp.solve`, unchecked."""
    points = np.array(points, dtype=float).reshape(len(points), -1)
    ones = np.ones(len(points))
    return Problem(
        points,
        ones if weights is None else np.array(weights, dtype=float),
        ones if outlier_costs is None else np.array(outlier_costs, dtype=float),
        n_clusters,
        float(n_outliers),
        center == "medoid",
    )


def load(name):
    """The points of a file in BNP_DATA/data."""
    table = read_table(DATA / "data" / name)
    return table.numbers(range(table.n_columns))


def case_options(case):
    """A hard case's keyword arguments."""
    return {
        key: case[key] for key in case.keys() - {"name", "why", "points", "optimum", "lp_bound"}
    }


def instances_with_a_root_gap(count, first_seed=10_000, dimension=None):
    """Random instances whose LP bound falls short, each with its optimum."""
    seeds = itertools.count(first_seed)
    while count:
        points, options = random_instance(next(seeds), dimension)
        if options["n_outliers"] and options["n_clusters"] > 1:
            optimum = truth.optimum(points, **options)
            if truth.lp_bound(points, **options) < optimum * (1 - 1e-4):
                count -= 1
                yield points, options, optimum


def assert_is_sound(result, points, options, optimum):
    """The labels are feasible and cost the objective, and neither bound nor status is false."""
    weights, costs = options.get("weights"), options.get("outlier_costs", np.ones(len(points)))
    cost = truth.cost_of(points, result.labels, weights, options.get("center", "mean"))
    assert result.objective == pytest.approx(cost, rel=1e-12, abs=0)
    assert len(set(result.labels) - {-1}) == len(result.centers) <= options["n_clusters"]
    assert np.asarray(costs)[result.outliers].sum() <= options.get("n_outliers", 0) + 1e-12
    assert 0 <= result.lower_bound <= optimum * (1 + 1e-14)
    assert result.objective >= optimum * (1 - 1e-12)
    assert result.gap * result.objective == pytest.approx(result.objective - result.lower_bound)


def assert_is_optimal(result, points, options, optimum, gap=1e-7):
    assert_is_sound(result, points, options, optimum)
    assert result.status == "optimal"
    assert result.gap <= gap


def assert_is_feasible(pi, lam, sigma, points, options):
    """The duals hold for every subset of the points."""
    costs = truth.subset_costs(points, options.get("weights"), options.get("center", "mean"))
    assert (truth.subsets(len(points)) @ pi - sigma <= costs).all()
    assert min(pi.min(), lam, sigma) >= 0
    assert (pi <= lam * options.get("outlier_costs", 1)).all()


def assert_is_true(result, points, options, optimum):
    """The labels obey any rules and cost the objective under any metric, and the bound holds."""
    keywords = {
        key: options[key] for key in options.keys() - {"n_clusters", "n_outliers", "outlier_costs"}
    }
    costs, n_found = truth.subset_costs(points, **keywords), len(result.centers)
    clusters = result.labels == np.arange(n_found)[:, None]
    cost = costs[clusters @ (1 << np.arange(len(points)))].sum()
    if result.medoids is not None:
        assert result.labels[result.medoids].tolist() == list(range(n_found))
        assert cost < np.inf
        served = truth.distances(points, options.get("metric", "sqeuclidean"))[:, result.medoids]
        cost = (clusters * served.T * options.get("weights", 1)).sum()
    assert result.objective == pytest.approx(cost, rel=1e-9, abs=1e-12)
    assert (
        n_found == options["n_clusters"]
        if "min_size" in options
        else n_found <= options["n_clusters"]
    )
    spent = options.get("outlier_costs", np.ones(len(points)))[result.outliers].sum()
    assert spent <= options["n_outliers"] + 1e-12
    assert 0 <= result.lower_bound <= optimum * (1 + 1e-12) + 1e-14
    assert result.status != "optimal" or result.gap <= 1e-4
