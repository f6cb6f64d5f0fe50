"""Column generation at a node, against the LP written out in full."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bnp.problem import plain_node
from master.column_generation import ColumnGeneration
from master.interface import Columns, Start
from master.node import build_node
from master.proximal.primal import assign_to_centres
from master.proximal.solver import ProximalMaster
from master.simplex import SimplexMaster
from pricing.decisions import Decisions
from pricing.execution import Deadline
from pricing.interval import price_interval
from pricing.items import build_items
from pricing.miqp import price_miqp
from pricing.spatial import price_spatial
from pricing.subproblem import Request
from tests import truth
from tests.support import make_problem, price, random_counts, random_decisions, random_instance


@dataclass
class Reach:
    wanted: float
    bound: float = 0.0

    def target(self, master):
        return self.wanted

    def record(self, duals):
        self.bound = max(self.bound, duals.bound)

    def fall_back(self, work):
        pass

    def watch(self, duals):
        pass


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


def run(node, make_master, goal, pricer=price_spatial):
    n_points = len(node.items.of_point)
    everything = Columns(node.items.positions[:1], np.ones((1, n_points), dtype=bool))
    master = make_master(
        node, Start(np.ones(n_points), np.zeros(0), everything, np.ones(1), np.inf)
    )
    return ColumnGeneration(pricer, 1e-8, np.random.default_rng(0), Deadline()).run(
        node, master, goal
    )


@pytest.mark.parametrize(("make_master", "gap"), [(SimplexMaster, 1e-8), (ProximalMaster, 1e-3)])
def test_reaches_the_lp_value_under_random_decisions_and_never_passes_it(make_master, gap):
    n_feasible = n_reached = 0
    for seed in range(120):
        node, value = random_node(seed)
        if 0 < value < 100:
            goal = Reach(value * 2)
            run(node, make_master, goal)
            assert goal.bound <= value * (1 + 1e-9), seed
            n_feasible += 1
            n_reached += goal.bound >= value * (1 - gap)
    assert n_reached == n_feasible > 40


@pytest.mark.parametrize("make_master", [SimplexMaster, ProximalMaster])
def test_the_bound_of_an_infeasible_node_passes_any_target(make_master):
    decisions = Decisions(apart=((0, 1), (1, 2), (0, 2)))
    items = build_items(np.arange(4.0)[:, None], np.ones(4), decisions)
    goal = Reach(100.0)
    assert run(build_node(items, np.ones(4), decisions, 2, 0.0), make_master, goal).reached_target
    assert goal.bound >= 100


@pytest.mark.parametrize("make_master", [SimplexMaster, ProximalMaster])
def test_the_loop_ends_when_the_pricer_cannot_prove_what_the_duals_promise(make_master):
    def feeble(*arguments):
        return price_spatial(*arguments)._replace(bound=-1e6)

    node, value = random_node(3, branched=False)
    goal = Reach(value / 2)
    assert not run(node, make_master, goal, feeble).reached_target
    assert goal.bound == 0


@given(seed=st.integers(0, 10**6), scale=st.floats(0.01, 100))
def test_any_duals_give_a_bound(seed, scale):
    node, value = random_node(seed)
    if node.budget >= 0:
        rng, sizes = np.random.default_rng(seed), (len(node.items), len(node.regions.limits))
        pi, lam, nu = prices = node.cap(*(scale * rng.normal(1, 1, size) for size in sizes))
        priced = price(price_spatial, Request(node.items, pi, node.regions.tolls(nu)))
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
    assert (solution.value, node.items.spread(solution.y).tolist()) == (1, [0, 0, 1])


@pytest.mark.parametrize("pricer", [price_spatial, price_interval, price_miqp])
def test_duals_may_be_subnormal(pricer):
    node = plain_node(make_problem([0, 0, 5], 1, weights=[1e9] * 3), Decisions())
    prices = node.cap(np.full(3, 1e-320), np.zeros(0))
    priced = price(pricer, Request(node.items, prices.pi, node.regions.tolls(prices.nu)))
    assert node.lagrangian(prices, priced.bound).bound == 0
