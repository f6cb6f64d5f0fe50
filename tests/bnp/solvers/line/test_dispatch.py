"""`solve_line` against enumeration, Algorithm 1 and known optima."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bnp.problem import Unsuitable
from bnp.solvers.line import solve_line, warm_up
from bnp.solvers.line.reference import interval_programme
from pricing.execution import Deadline
from tests import truth
from tests.bnp.solvers.line.instances import SHAPES, WEIGHTS, assert_proves, checked_cost
from tests.support import DATA, FULL, StopAfter, hard_cases, make_problem, needs_data

NEVER = Deadline()
CENTERS = ["mean", "medoid"]
LINE_CASES = [
    case
    for case in hard_cases()
    if np.size(case["points"]) == len(case["points"]) and "outlier_costs" not in case
]


@pytest.mark.parametrize("center", CENTERS)
@pytest.mark.parametrize("weighting", WEIGHTS)
@pytest.mark.parametrize("shape", SHAPES)
def test_agrees_with_enumeration(shape, weighting, center):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        n_points = int(rng.integers(6, 10))
        x, weights = SHAPES[shape](rng, n_points), WEIGHTS[weighting](rng, n_points)
        arguments = x, seed % 4 + 1, seed % 3 + seed // 8, weights, None, center
        problem = make_problem(*arguments)
        assert_proves(problem, solve_line(problem, NEVER), truth.optimum(*arguments))


@given(
    st.lists(
        st.tuples(st.integers(-6, 6), st.sampled_from([1, 1, 4, 9, 1e-6])), min_size=1, max_size=8
    ),
    st.integers(1, 9),
    st.integers(0, 9),
    st.booleans(),
    st.sampled_from(CENTERS),
)
def test_any_small_problem(rows, n_clusters, n_outliers, weighted, center):
    """Square weights on a small grid make many losses cross at the same centre."""
    x, weights = np.array(rows, dtype=float).T
    arguments = x, n_clusters, n_outliers, weights if weighted else None, None, center
    problem = make_problem(*arguments)
    assert_proves(problem, solve_line(problem, NEVER), truth.optimum(*arguments))


@pytest.mark.parametrize("center", CENTERS)
@pytest.mark.parametrize("shape", SHAPES if FULL else list(SHAPES)[::3])
def test_agrees_with_algorithm_1(shape, center):
    rng = np.random.default_rng(1)
    n_points = 300 if center == "mean" else 100
    x, weights = SHAPES[shape](rng, n_points), WEIGHTS["sixteen decades"](rng, n_points)
    for n_clusters, n_outliers, w in [(1, 17, None), (4, 13, None), (7, 0, None), (5, 0, weights)]:
        problem = make_problem(x, n_clusters, n_outliers, w, center=center)
        labels = interval_programme(x, n_clusters, n_outliers, w, center == "medoid")[1]
        optimum = checked_cost(problem, labels)
        assert_proves(problem, solve_line(problem, NEVER), optimum)


@pytest.mark.parametrize("case", LINE_CASES, ids=lambda case: case["name"])
def test_hard_cases(case):
    options = {key: case[key] for key in ("weights", "center") if key in case}
    problem = make_problem(case["points"], case["n_clusters"], case["n_outliers"], **options)
    assert_proves(problem, solve_line(problem, NEVER), case["optimum"])


@needs_data
@pytest.mark.parametrize(
    ("name", "n_outliers", "optimum"),
    [("treering", 399, 82.02598203), ("diamonds_price", 2697, 5.160672064e10)],
)
def test_known_optima(name, n_outliers, optimum):
    problem = make_problem(np.loadtxt(DATA / "data" / f"{name}.csv", skiprows=1), 3, n_outliers)
    solution = solve_line(problem, NEVER)
    assert checked_cost(problem, solution.labels) == pytest.approx(optimum, rel=1e-9)
    assert solution.lower_bound == pytest.approx(optimum, rel=1e-9)


@pytest.mark.parametrize("center", CENTERS)
@pytest.mark.parametrize("shape", SHAPES)
def test_large_problems_are_proved_alike_from_either_end(shape, center):
    x = SHAPES[shape](np.random.default_rng(2), 20_000)
    problem, mirrored = (make_problem(sign * x, 6, 300, center=center) for sign in (1, -1))
    optimum = checked_cost(mirrored, solve_line(mirrored, NEVER).labels)
    assert_proves(problem, solve_line(problem, NEVER), optimum)


def test_whole_weights_act_as_repeated_points():
    rng = np.random.default_rng(3)
    x, weights = rng.normal(size=5000), rng.integers(1, 6, 5000)
    problem, repeated = make_problem(x, 8, 0, weights), make_problem(x.repeat(weights), 8)
    optimum = checked_cost(repeated, solve_line(repeated, NEVER).labels)
    assert_proves(problem, solve_line(problem, NEVER), optimum)


@pytest.mark.parametrize("n_outliers", [70_000, 149_990])
def test_one_cluster_is_the_best_window(n_outliers):
    """Both are past the number of windows that one call costs."""
    x = np.sort(np.random.default_rng(4).integers(0, 10**6, 150_000))
    width = len(x) - n_outliers
    sums, squares = (np.append(0, power.cumsum()).astype(object) for power in (x, x**2))
    costs = width * (squares[width:] - squares[:-width]) - (sums[width:] - sums[:-width]) ** 2
    problem = make_problem(x, 1, n_outliers)
    assert_proves(problem, solve_line(problem, NEVER), costs.min() / width)


def test_one_weighted_outlier_at_any_size():
    rng = np.random.default_rng(5)
    x, weights = rng.random(100_000), rng.random(100_000) + 0.1
    x[7], weights[7] = 0.9, 50.0
    solution = solve_line(make_problem(x, 1, 1, weights), NEVER)
    assert np.flatnonzero(solution.labels == -1).tolist() == [7]


@pytest.mark.parametrize(
    ("n_points", "weighting", "calls"),
    [(3000, "none", [0, 1, 5, 20, 40, 60, 90]), (30, "whole", [0, 1, 50])],
)
def test_an_interrupted_run_is_feasible_and_its_bound_true(n_points, weighting, calls):
    rng = np.random.default_rng(6)
    x, weights = SHAPES["groups"](rng, n_points), WEIGHTS[weighting](rng, n_points)
    problem = make_problem(x, 4, n_points // 10, weights)
    optimum = checked_cost(problem, solve_line(problem, NEVER).labels)
    solutions = [solve_line(problem, StopAfter(count)) for count in calls]
    assert not solutions[0].finished
    for solution in solutions:
        cost = checked_cost(problem, solution.labels)
        assert 0 <= solution.lower_bound <= optimum <= cost * (1 + 1e-10)
        assert not solution.finished or solution.lower_bound >= cost * (1 - 1e-9)


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (make_problem([0, 1, 5], 1, 1, outlier_costs=[1, 2, 1]), 'equal.*method="bnp"'),
        (make_problem([0, 1, 5], 2, weights=[1e-200, 1, 1e200]), 'factor.*method="bnp"'),
        (make_problem(range(301), 2, 1, weights=range(1, 302)), 'N ≤ 300.*method="bnp"'),
        (make_problem(range(200), 2, 99, weights=range(1, 201)), 'N·M ≤.*method="bnp"'),
        (make_problem(range(50_000), 20_000), 'limit of 2 GiB.*method="dp-heuristic"'),
    ],
)
def test_refusals_name_the_limit_and_another_method(problem, message):
    with pytest.raises(Unsuitable, match=message):
        solve_line(problem, NEVER)


def test_the_memory_estimate_allows_for_weights(monkeypatch):
    """A run with weights takes about 90 bytes a point, and one without takes under 70."""
    x = np.arange(20_000.0)
    monkeypatch.setattr("bnp.solvers.line.refusals.MEMORY_LIMIT", 85 * len(x))
    assert solve_line(make_problem(x, 2), NEVER).finished
    with pytest.raises(Unsuitable, match="would need"):
        solve_line(make_problem(x, 2, 0, x + 1), NEVER)


def test_spare_clusters_need_no_memory():
    problem = make_problem(np.arange(50_000) % 9000, 20_000)
    assert_proves(problem, solve_line(problem, NEVER), 0.0)


def test_warming_up_is_silent_and_stops_at_the_deadline(capsys):
    warm_up(NEVER)
    warm_up(deadline := StopAfter(0))
    assert deadline.calls_left == -1
    assert capsys.readouterr() == ("", "")
