"""Column generation at a node, against the LP written out in full."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bnp.problem import plain_node
from master.column_generation import ColumnGeneration
from master.interface import Context, Goal, NodeResult
from master.node import Duals, build_node
from master.params import PricingParams, ProximalParams, SimplexParams
from master.proximal.primal import assign_to_centres
from master.proximal.solver import ProximalMaster
from master.restricted import Columns, WarmStart
from master.schedule import ProofWork
from master.simplex import SimplexMaster
from pricing.decisions import Decisions
from pricing.execution import Deadline
from pricing.interval import price_interval
from pricing.items import build_items
from pricing.miqp import price_miqp
from pricing.spatial import price_spatial
from pricing.subproblem import Subproblem
from tests import truth
from tests.support import (
    make_problem,
    price,
    random_counts,
    random_decisions,
    random_instance,
)

SIMPLEX = partial(SimplexMaster, params=SimplexParams())
PROXIMAL = partial(ProximalMaster, params=ProximalParams())


def random_node(seed, branched=True):
    """A node whose root costs about 1 a point, and its LP value."""
    points, options = random_instance(seed, max_points=8)
    points /= np.sqrt(truth.optimum(points, **options) / len(points)) or 1
    decisions = Decisions()
    if branched:
        rng = np.random.default_rng(seed)
        decisions = random_decisions(rng, len(points))
        if seed % 2:
            decisions = replace(decisions, counts=random_counts(rng, points, options["n_clusters"]))
    problem = make_problem(points, **options)
    items = build_items(points, problem.weights, decisions)
    node = build_node(items, problem.outlier_costs, decisions, problem.n_clusters, problem.budget)
    return node, truth.lp_bound(points, **options, decisions=decisions)


def run(node, make_master, target, pricer=price_spatial):
    """The bound that column generation proves, and whether it says that it met the target."""
    everything = Columns(node.items.positions[:1], np.ones((1, len(node.items.of_point)), bool))
    start = WarmStart(
        np.ones(len(node.items.of_point)), np.zeros(0), everything, np.ones(1), np.inf
    )
    context, goal = Context(1e-8, np.random.default_rng(0), Deadline()), Goal(target=target)
    bounder = ColumnGeneration(make_master, pricer, context, PricingParams(), ProofWork(30))
    for report in bounder.bound(node, start, goal):
        if isinstance(report, Duals):
            goal.bound = max(goal.bound, report.bound)
        if isinstance(report, NodeResult):
            return goal.bound, report.converged
    pytest.fail("it ended without a result")


@pytest.mark.parametrize(("make_master", "gap"), [(SIMPLEX, 1e-8), (PROXIMAL, 1e-3)])
def test_reaches_the_lp_value_under_random_decisions_and_never_passes_it(make_master, gap):
    n_feasible = n_reached = 0
    for seed in range(120):
        node, value = random_node(seed)
        if 0 < value < 100:
            bound, _ = run(node, make_master, value * 2)
            assert bound <= value * (1 + 1e-9), seed
            n_feasible += 1
            n_reached += bound >= value * (1 - gap)
    assert n_reached == n_feasible > 40


@pytest.mark.parametrize("make_master", [SIMPLEX, PROXIMAL])
def test_the_bound_of_an_infeasible_node_passes_any_target(make_master):
    decisions = Decisions(apart=((0, 1), (1, 2), (0, 2)))
    items = build_items(np.arange(4.0)[:, None], np.ones(4), decisions)
    bound, converged = run(build_node(items, np.ones(4), decisions, 2, 0.0), make_master, 100.0)
    assert converged
    assert bound >= 100


@pytest.mark.parametrize("make_master", [SIMPLEX, PROXIMAL])
def test_the_loop_ends_when_the_pricer_cannot_prove_what_the_duals_promise(make_master):
    def feeble(*arguments):
        return price_spatial(*arguments)._replace(bound=-1e6)

    node, value = random_node(3, branched=False)
    assert run(node, make_master, value / 2, feeble) == (0, False)


@given(seed=st.integers(0, 10**6), scale=st.floats(0.01, 100))
def test_any_duals_give_a_bound(seed, scale):
    node, value = random_node(seed)
    if node.budget >= 0:
        rng, sizes = np.random.default_rng(seed), (len(node.items), len(node.regions.limits))
        pi, lam, nu = prices = node.cap(*(scale * rng.normal(1, 1, size) for size in sizes))
        priced = price(price_spatial, Subproblem(node.items, pi, node.regions.duals(nu)))
        assert (pi <= np.where(node.droppable, lam * node.outlier_costs, np.inf)).all()
        assert node.lagrangian(prices, priced.bound).bound <= value * (1 + 1e-9)


@given(seed=st.integers(0, 10**6))
def test_any_z_gives_a_feasible_solution_of_the_root(seed):
    node, value = random_node(seed, branched=False)
    size = len(node.items)
    z = node.n_clusters * np.random.default_rng(seed).dirichlet(np.ones(size))
    allowed = np.zeros((size, 0), dtype=bool)
    solution = assign_to_centres(
        node, node.items.positions, allowed, z, np.zeros(size), np.zeros(0)
    )
    assert solution.value >= value * (1 - 1e-9)
    assert solution.y @ node.outlier_costs <= node.budget + 1e-12


@pytest.mark.parametrize("offset", [1e-155, 1e-160, 1e-200])
def test_a_cost_may_be_subnormal(offset):
    """The budget goes to the far point, however little the one at the centre costs."""
    node = plain_node(make_problem([0, 1, 5], 1, 1), Decisions())
    allowed, none = np.zeros((1, 0), dtype=bool), np.zeros(0)
    solution = assign_to_centres(node, np.array([[offset]]), allowed, np.ones(1), np.ones(3), none)
    assert [solution.value, *node.items.spread(solution.y)] == pytest.approx([1, 0, 0, 1])


@pytest.mark.parametrize("pricer", [price_spatial, price_interval, price_miqp])
def test_duals_may_be_subnormal(pricer):
    node = plain_node(make_problem([0, 0, 5], 1, weights=[1e9] * 3), Decisions())
    prices = node.cap(np.full(3, 1e-320), np.zeros(0))
    priced = price(pricer, Subproblem(node.items, prices.pi, node.regions.duals(prices.nu)))
    assert -1e-9 < node.lagrangian(prices, priced.bound).bound <= 0
