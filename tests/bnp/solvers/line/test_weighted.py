"""The polynomial programme for weights with outliers, at sizes past plain enumeration."""

import itertools

import numpy as np
import pytest

from bnp.solvers.line import solve_line
from bnp.solvers.line.reference import interval_programme
from bnp.solvers.line.segment_costs import make_line
from bnp.solvers.line.weighted import mean_orders
from pricing.execution import Deadline
from tests.bnp.solvers.line.instances import SHAPES, assert_proves
from tests.support import make_problem, slow


@pytest.mark.parametrize("center", ["mean", "medoid"])
@pytest.mark.parametrize("shape", ["normal", "ties", "groups", "timestamps"])
@slow
def test_agrees_with_trying_every_pair_of_outliers(shape, center):
    rng = np.random.default_rng(0)
    x, weights = SHAPES[shape](rng, 22), rng.lognormal(0, 2.5, 22)
    optimum = min(
        interval_programme(np.delete(x, pair), 2, 0, np.delete(weights, pair), center == "medoid")[
            0
        ]
        for pair in itertools.combinations(range(22), 2)
    )
    problem = make_problem(x, 2, 2, weights, center=center)
    assert_proves(problem, solve_line(problem, Deadline()), optimum)


@pytest.mark.parametrize("seed", range(10))
def test_the_sweep_meets_the_order_at_every_centre(seed):
    rng = np.random.default_rng(seed)
    x, weights = np.sort(rng.integers(0, 8, 12)).astype(float), rng.integers(1, 5, 12) ** 2.0
    orders = np.array([o.ranks.argsort() for o in mean_orders(make_line(x, weights, False))])
    for centre in rng.uniform(x[0], x[-1], 100):
        losses = weights * (x - centre) ** 2
        assert (np.diff(losses[orders]) >= 0).all(axis=1).any()
