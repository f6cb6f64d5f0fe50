"""Under rules a limit still gives a clustering, and "infeasible" is said only when it is proved."""

import itertools
import signal
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import bnp
from bnp.inputs.rules import check_rules, read_rules
from bnp.problem import Infeasible, NothingFound
from bnp.runtime.clock import Clock, Extended, Share
from bnp.solvers.heuristics import feasibility
from bnp.solvers.heuristics.assignment import Assigner
from bnp.solvers.heuristics.candidates import find_candidates
from pricing.execution import Deadline
from pricing.metrics import Metric
from tests import truth
from tests.support import FULL, StopAfter, make_problem, slow

RULES = "min_size", "max_size", "must_link", "cannot_link"


def under_rules(points, n_clusters, n_outliers=0, outlier_costs=None, **rules):
    problem = make_problem(points, n_clusters, n_outliers, outlier_costs=outlier_costs)
    return replace(problem, rules=read_rules(len(points), *map(rules.get, RULES)))


def assigner_for(*arguments, **options):
    return Assigner(under_rules(*arguments, **options), np.random.default_rng(0))


def assert_obeys(labels, n_clusters, n_outliers=0, outlier_costs=None, **rules):
    assert labels.max() < n_clusters
    assert truth.obey_rules(labels == np.arange(n_clusters)[:, None], **rules).all()
    costs = np.ones(len(labels)) if outlier_costs is None else outlier_costs
    assert costs[labels < 0].sum() <= n_outliers * (1 + 1e-13)


def apart(rng, colours, count):
    pairs = rng.integers(len(colours), size=(count, 2))
    return pairs[colours[pairs[:, 0]] != colours[pairs[:, 1]]]


def chains(sizes):
    """Must-links that make groups of these sizes."""
    rows = np.setdiff1d(np.arange(sum(sizes)), np.cumsum(sizes) - 1)
    return np.column_stack([rows, rows + 1])


def kinds_of_rules():
    """For 600 rows and K = 6, unless they say otherwise."""
    rng = np.random.default_rng(1)
    return {
        "least": {"min_size": 95, "n_outliers": 30},
        "most": {"max_size": 96, "n_outliers": 24},
        "equal": {"min_size": 3, "max_size": 3, "n_clusters": 200},
        "unequal groups": {"max_size": 100, "must_link": chains([2, 3, 7, 8] * 30)},
        "many conflicts": {"cannot_link": apart(rng, np.arange(600), 1800)},
        "two colours": {"cannot_link": apart(rng, np.arange(600) % 2, 3000), "n_clusters": 2},
        "only cheap outliers fit": {
            "max_size": 90,
            "n_outliers": 6,
            "outlier_costs": np.tile([0.1, 1, 2, 3, 1e18], 120),
        },
        "mixed": {
            "min_size": 97,
            "max_size": 99,
            "n_outliers": 12,
            "must_link": chains([3] * 40),
            "cannot_link": apart(rng, np.arange(600) // 3, 600),
        },
    }


@pytest.mark.parametrize("kind", kinds_of_rules())
def test_the_construction_alone_obeys_each_kind_of_rule(kind):
    options = {"n_clusters": 6} | kinds_of_rules()[kind]
    assigner = assigner_for(np.random.default_rng(0).normal(size=(600, 2)), **options)
    assert_obeys(assigner.to_points(assigner.quick_labels(Deadline())), **options)


@pytest.mark.parametrize("status", ["time_limit", "interrupted"])
@pytest.mark.parametrize("metric", [None, "manhattan"])
def test_a_stop_at_the_first_look_at_the_clock_gives_a_decent_clustering(
    status, metric, monkeypatch
):
    def stop(clock):
        if status == "interrupted" and not clock.interrupted:
            signal.raise_signal(signal.SIGINT)
        return True

    monkeypatch.setattr(Clock, "expired", stop)
    monkeypatch.setattr(Clock, "overdue", lambda _: np.inf)
    # Eight squares in a row, of 25 points each: the best clusters are the squares.
    square = np.array(list(itertools.product(range(5), repeat=2)))
    points = np.concatenate([square + np.array([9 * number, 0]) for number in range(8)])
    medoids = {"center": "medoid", "metric": metric} if metric else {}
    result = bnp.solve(points, 8, max_size=25, **medoids)
    assert (result.status, result.objective) == (status, pytest.approx(480 if metric else 800))


def test_a_stop_before_any_proof_does_not_blame_the_rules(monkeypatch):
    monkeypatch.setattr(Clock, "overdue", lambda _: np.inf)
    with pytest.raises(NothingFound, match="time limit was reached before any clustering"):
        bnp.solve([0, 1, 2], 2, cannot_link=[(0, 1), (1, 2), (0, 2)], time_limit=0)


def test_scip_stops_at_any_look_at_the_clock_and_then_proves_nothing():
    ring = [(row, (row + 1) % 9) for row in range(9)]
    for n_looks in itertools.count(0, 5):
        deadline = StopAfter(n_looks)
        try:
            assert assigner_for(np.arange(9), 2, cannot_link=ring).any_labels(deadline) is None
        except Infeasible:
            break
        assert -10 < deadline.calls_left < 0
    assert n_looks > 20


def test_an_extension_counts_from_the_limit_or_from_ctrl_c(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(Clock, "seconds", property(lambda _: now[0]))
    clock = Clock()
    clock.limit = 10
    whole, half = Extended(clock, 1), Extended(Share(clock, 0.5), 1)
    for now[0], expected in [(5.5, [False, False]), (6, [False, True]), (11, [True, True])]:
        assert [whole.expired(), half.expired()] == expected
    now[0] = 2
    with clock.catching_ctrl_c():
        signal.raise_signal(signal.SIGINT)
    assert [whole.expired() for now[0] in (2.5, 3)] == [False, True]
    assert Extended(StopAfter(0), 1).expired()


@pytest.mark.parametrize("metric", [None, pytest.param("euclidean", marks=slow)])
def test_each_item_keeps_only_its_few_cheapest_clusters(metric):
    rng = np.random.default_rng(0)
    points, prices = rng.normal(size=(4000, 2)), rng.uniform(0, 0.05, 301)
    problem = under_rules(points, 300, max_size=20)
    problem = replace(problem, metric=metric and Metric(metric), medoids=bool(metric))
    items = Assigner(problem, rng).items
    centres = items.positions[rng.choice(4000, 300, replace=False)]
    found = find_candidates(items, items.sizes, centres, prices, Deadline())
    assert found.costs.shape == (4000, 24)
    expected = np.sort(items.distance_costs(centres).T + prices[:-1])[:, :24]
    assert np.allclose(found.costs + prices[found.clusters], expected)


@pytest.mark.parametrize("rules", [{"max_size": 5}, {"min_size": 5}], ids=str)
def test_equal_sizes_are_assigned_at_the_least_cost_without_an_outside_solver(rules):
    rng = np.random.default_rng(0)
    points, centres = rng.normal(size=(100, 2)), rng.normal(size=(20, 2))
    assigner = assigner_for(points, 20, **rules)
    labels = assigner.to_points(
        assigner.constructed(assigner.costs_at(centres, 0, Deadline()), Deadline())
    )
    costs = np.square(points[:, None] - np.repeat(centres, 5, axis=0)).sum(axis=2)
    least = costs[linear_sum_assignment(costs)].sum()
    assert np.square(points - centres[labels]).sum() == pytest.approx(least)


def test_the_integer_programme_is_infeasible_only_if_enumeration_agrees():
    """The outlier costs span the floats, and each budget is a sum of some, or just short of it."""
    answers = []
    for seed in range(1500 if FULL else 60):
        rng = np.random.default_rng(seed)
        costs = rng.choice([0, 1e-300, 1e-9, 0.1, 0.2, 1, 1 + 1e-9, 3, 1e18, 1e300], 7)
        budget = float(np.sort(costs)[: rng.integers(1, 6)].sum() * rng.choice([1, 1 - 1e-12]))
        rules = {
            "min_size": int(rng.integers(3)),
            "max_size": int(rng.integers(2, 5)),
            "must_link": apart(rng, np.arange(7), rng.integers(3)),
            "cannot_link": apart(rng, np.arange(7), rng.integers(14)),
        }
        problem = under_rules(np.arange(7), 2, budget, costs, **rules)
        labels = np.array(list(itertools.product([-1, 0, 1], repeat=7)))
        obeying = labels[np.logical_and(*(truth.obey_rules(labels == k, **rules) for k in (0, 1)))]
        exists = any(
            problem.affords(row) for row in np.unique(obeying < 0, axis=0) if not row.all()
        )
        try:
            check_rules(problem)
        except Infeasible:
            assert not exists
            continue
        assigner = Assigner(problem, rng)
        parts = problem, assigner.items, assigner.limits, assigner.items.conflicts.items
        if exists:
            assert feasibility.Relaxation(*parts, 2).solve(1000, Deadline()) is not None
            assert assigner.obeys(feasibility.Relaxation(*parts, 7).solve(1000, Deadline()))
        else:
            with pytest.raises(Infeasible):
                feasibility.Relaxation(*parts, 7).solve(1000, Deadline())
        answers.append(exists)
    assert set(answers) == {True, False}


def test_a_solver_that_fails_proves_nothing(monkeypatch):
    """SciPy gives a model error the status of an infeasible model."""
    failure = type("Result", (), {"status": 2, "x": None})
    monkeypatch.setattr("scipy.optimize.milp", lambda *_, **__: failure)
    points, rules = [0, 1, 2, 3, 10, 11], {"max_size": 3, "cannot_link": [(0, 1)]}
    result = bnp.solve(points, 2, **rules)
    assert result.objective == pytest.approx(truth.optimum(points, 2, **rules))


@pytest.mark.parametrize("n_outliers", [2, 3])
def test_a_clique_among_many_rows_is_settled(n_outliers):
    """Three of 15 rows that are all kept apart must be outliers."""
    rng = np.random.default_rng(0)
    pairs = [*itertools.combinations(range(15), 2), *(15 + apart(rng, np.arange(985), 1000))]
    options = {"n_clusters": 12, "n_outliers": n_outliers, "cannot_link": pairs}
    assigner = assigner_for(rng.normal(size=(1000, 2)), **options)
    if n_outliers < 3:
        with pytest.raises(Infeasible, match="K = 12 and M = 2 obeys cannot_link"):
            assigner.any_labels(Deadline())
    else:
        assert_obeys(assigner.to_points(assigner.any_labels(Deadline())), **options)
