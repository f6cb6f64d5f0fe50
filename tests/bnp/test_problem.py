"""Rewriting a problem must not change its solutions, or raise any cost."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from bnp.normalise import normalise
from bnp.problem import evaluate
from tests import truth
from tests.support import make_problem, random_instance


@given(
    wholes=st.lists(st.integers(0, 9), min_size=6, max_size=6),
    unit=st.sampled_from([1, 0.1, 0.25, 1 / 3, 0.007, np.pi, 1e20]),
    tenths=st.integers(0, 200),
)
def test_tightening_keeps_the_same_outliers_affordable(wholes, unit, tenths):
    costs = np.multiply(wholes, unit)
    problem = make_problem(range(6), 1, tenths / 10 * unit, outlier_costs=costs)
    tight = problem.tightened()
    assert tight.budget <= problem.budget
    assert all(tight.affords(chosen) == problem.affords(chosen) for chosen in truth.subsets(6))


@given(seed=st.integers(0, 10**6), distance=st.sampled_from([0, 1e4, 1e12]))
def test_normalising_raises_no_cost_and_keeps_those_that_matter(seed, distance):
    points, options = random_instance(seed)
    points[:3] += distance
    problem = make_problem(points, **options)
    incumbent = evaluate(problem, np.where(np.arange(len(points)) < 3, 0, 1))
    if incumbent.cost > 0:
        moved = normalise(problem, incumbent)
        before = truth.subset_costs(points, problem.weights)
        after = truth.subset_costs(moved.problem.points, moved.problem.weights) * moved.cost_unit
        assert (after <= before * (1 + 1e-9)).all()
        assert (after >= np.minimum(before * (1 - 1e-9), incumbent.cost)).all()
