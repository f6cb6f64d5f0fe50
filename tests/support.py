"""Random instances, shared data and a deadline that tests control."""

import itertools
import json
import os
from pathlib import Path

import numpy as np
import pytest

from bnp.files import read_table
from bnp.problem import Problem
from pricing.deadline import Deadline
from pricing.decisions import Decisions
from tests import truth

DATA = Path(os.environ.get("BNP_DATA") or "missing")
needs_data = pytest.mark.skipif(not os.environ.get("BNP_DATA"), reason="BNP_DATA is not set")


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


def instances_with_a_root_gap(count, first_seed=10_000):
    """Random instances whose LP bound falls short, each with its optimum."""
    seeds = itertools.count(first_seed)
    while count:
        points, options = random_instance(next(seeds))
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
