import gc
import os
import signal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bnp.problem import evaluate
from bnp.solvers.compact import MAX_POINTS, solve_compact
from pricing.execution import Deadline
from tests import truth
from tests.support import StopAfter, hard_cases, make_problem, random_instance


def solve(points, options, *, gap=1e-7, node_limit=None, deadline=None, report=lambda *_: None):
    """Solve from a poor start, so that SCIP must find the optimum as well as prove it."""
    problem = make_problem(points, **options)
    start = evaluate(problem, np.arange(len(problem)) % problem.n_clusters)
    solution = solve_compact(
        problem,
        start,
        gap=gap,
        node_limit=node_limit,
        deadline=deadline or Deadline(),
        report=report,
    )
    assert problem.affords(solution.labels == -1)
    assert solution.labels.max() < problem.n_clusters
    return solution


def check(points, options, gap=1e-7):
    bounds = []
    solution = solve(points, options, gap=gap, report=lambda *progress: bounds.append(progress[2]))
    cost = truth.cost_of(points, solution.labels, options.get("weights"))
    assert (1 - gap) * cost <= solution.lower_bound <= truth.optimum(points, **options)
    assert bounds == sorted(bounds)
    assert max(bounds, default=0) <= solution.lower_bound
    assert not solution.hit_node_limit


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from([1e-7, 1e-2]))
def test_agrees_with_enumeration(seed, gap):
    check(*random_instance(seed, max_points=9), gap)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from([0, 1e4, 1e9]))
def test_agrees_with_enumeration_at_wild_scales(seed, distance):
    rng = np.random.default_rng(seed)
    points, options = random_instance(seed, max_points=8)
    points[rng.choice(len(points), 2)] += distance
    check(points, options | {"weights": 10 ** rng.uniform(-8, 8, len(points))})


@pytest.mark.parametrize(
    "case", [case for case in hard_cases() if "center" not in case], ids=lambda case: case["name"]
)
def test_hard_cases(case, capfd):
    keys = case.keys() & {"n_clusters", "n_outliers", "weights", "outlier_costs"}
    check(case["points"], {key: case[key] for key in keys})
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "outlier_costs", [[0.5, 0.5 + 1e-10, 9, 9], [1, 1e-12, 9, 9], [0, 2, 1, 1]]
)
def test_a_budget_is_not_stretched_by_scips_tolerance(outlier_costs):
    options = {"n_clusters": 1, "n_outliers": 1, "outlier_costs": np.array(outlier_costs)}
    check([-50, 40, 0, 1], options)


CLOUD = np.random.default_rng(0).normal(size=(10, 3)), {"n_clusters": 3, "n_outliers": 2}


def test_the_bound_is_true_wherever_it_is_stopped(capfd):
    best = truth.optimum(CLOUD[0], **CLOUD[1])
    solutions = [solve(*CLOUD, deadline=StopAfter(calls)) for calls in [0, 5, 11, 30, 200, 900]]
    assert all(0 <= s.lower_bound <= best and not s.hit_node_limit for s in solutions)
    assert solutions[0].nodes == 0 < solutions[-1].nodes
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("limit", [1, 7, 60])
def test_a_node_limit_is_met_and_repeatable(limit):
    first, second = (solve(*CLOUD, node_limit=limit) for _ in range(2))
    assert (first.nodes, first.hit_node_limit) == (limit, True)
    assert first.lower_bound == second.lower_bound <= truth.optimum(CLOUD[0], **CLOUD[1])
    assert first.labels.tolist() == second.labels.tolist()


def test_ctrl_c_is_left_to_python(capfd):
    class UntilCtrlC(Deadline):
        pressed = False

        def expired(self):
            return self.pressed

    def press_at_the_fifth_node(nodes, *_):
        if nodes == 5:
            os.kill(os.getpid(), signal.SIGINT)

    deadline = UntilCtrlC()
    previous = signal.signal(signal.SIGINT, lambda *_: setattr(deadline, "pressed", True))
    try:
        solution = solve(*CLOUD, deadline=deadline, report=press_at_the_fifth_node)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert deadline.pressed
    assert solution.nodes <= 6
    assert capfd.readouterr() == ("", "")


def test_an_exception_in_report_reaches_the_caller(capfd):
    def report(nodes, *_):
        if nodes >= 5:
            raise LookupError("mine")

    with pytest.raises(LookupError, match="mine") as caught:
        solve(*CLOUD, report=report)
    assert "CheckedSearch(" in str(caught.getrepr(showlocals=True))  # a debugger can look inside
    del caught
    gc.collect()
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("n_points", "options"),
    [
        (MAX_POINTS + 1, {"n_clusters": 1}),
        (500, {"n_clusters": 20}),
        (5, {"n_clusters": 2, "center": "medoid"}),
    ],
)
def test_what_it_cannot_solve_is_refused(n_points, options):
    with pytest.raises(ValueError, match='use method="bnp"'):
        solve(np.arange(n_points), options)
