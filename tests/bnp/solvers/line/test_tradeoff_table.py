"""One programme for a table of K and m."""

import numpy as np
import pytest

from bnp.problem import Unsuitable
from bnp.solvers.line import line_tradeoff, solve_line
from pricing.execution import Deadline
from tests import truth
from tests.bnp.solvers.line.instances import SHAPES, WEIGHTS, checked_cost
from tests.support import DATA, StopAfter, make_problem, needs_data

NEVER = Deadline()


def assert_entry(entry, optimum):
    objective, lower_bound = entry
    assert objective == pytest.approx(optimum, rel=1e-10, abs=0)
    assert optimum * (1 - 1e-9) <= lower_bound <= optimum


@pytest.mark.parametrize("center", ["mean", "medoid"])
@pytest.mark.parametrize("weighting", WEIGHTS)
@pytest.mark.parametrize("shape", SHAPES)
def test_agrees_with_enumeration(shape, weighting, center):
    rng = np.random.default_rng(0)
    x, weights = SHAPES[shape](rng, 7), WEIGHTS[weighting](rng, 7)
    for clusters, outliers in [([1, 3], [0, 1, 3]), ([2, 9], [0]), ([2], [9, 2])]:
        problem = make_problem(x, max(clusters), max(outliers), weights, center=center)
        table = line_tradeoff(problem, clusters, outliers, NEVER)
        assert len(table) == len(clusters) * len(outliers)
        for (k, m), entry in table.items():
            assert_entry(entry, truth.optimum(x, k, m, weights, center=center))


@pytest.mark.parametrize("shape", SHAPES)
def test_agrees_with_the_search(shape):
    """The table relaxes and prunes nothing, so this checks the search at a larger size too."""
    x = SHAPES[shape](np.random.default_rng(1), 1500)
    table = line_tradeoff(make_problem(x, 6, 120), [2, 3, 6], range(0, 121, 24), NEVER)
    for (k, m), entry in table.items():
        problem = make_problem(x, k, m)
        assert_entry(entry, checked_cost(problem, solve_line(problem, NEVER).labels))


@needs_data
def test_treering():
    problem = make_problem(np.loadtxt(DATA / "data" / "treering.csv", skiprows=1), 3, 399)
    table = line_tradeoff(problem, [3], range(400), NEVER)
    assert table[3, 399] == pytest.approx((82.02598203, 82.02598203), rel=1e-9)
    assert all(table[3, m + 1] < table[3, m] for m in range(399))


def test_an_interrupted_table_holds_the_finished_pairs():
    problem = make_problem(np.random.default_rng(2).normal(size=50), 2, 20)
    whole = line_tradeoff(problem, [1, 2], range(21), NEVER)
    part = line_tradeoff(problem, [1, 2], range(21), StopAfter(20))
    assert 0 < len(part) < len(whole)
    assert part.items() <= whole.items()
    assert line_tradeoff(problem, [1, 2], range(21), StopAfter(0)) == {}


def test_a_table_whose_rows_take_quadratic_time_is_refused():
    """Beside the heavy points, every boundary between light ones costs the same to rounding."""
    weights = np.ones(20_000)
    weights[[100, 7000, 13_000, 19_900]] = 1e26
    problem = make_problem(range(20_000), 3, 0, weights)
    with pytest.raises(Unsuitable, match=r"tie.*solve each pair"):
        line_tradeoff(problem, [3], [0], NEVER)
    assert solve_line(problem, NEVER).lower_bound == pytest.approx(1e26 * 6000**2 / 2, rel=1e-9)


def test_a_large_table_is_refused():
    with pytest.raises(Unsuitable, match="solve each pair"):
        line_tradeoff(make_problem(range(100_000), 5, 5000), [5], [0, 5000], NEVER)
