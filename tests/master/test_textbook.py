"""The paper's own loop: one iteration by hand, and whole trees against enumeration."""

import numpy as np
import pytest
from pyscipopt import SCIP_RESULT, Pricer

import bnp
from bnp.problem import plain_node
from master.interface import Context, Goal
from master.params import PricingParams
from master.textbook import RestrictedMaster, Textbook
from pricing.decisions import Decisions
from pricing.execution import Deadline
from pricing.interval import price_interval
from pricing.scip import quiet_model
from tests import truth
from tests.support import (
    FULL,
    assert_is_optimal,
    instances_with_a_root_gap,
    load,
    make_problem,
    needs_data,
    random_instance,
    slow,
)

pytestmark = pytest.mark.usefixtures("no_local_search")


def test_an_iteration_worked_by_hand():
    """The points are 0, 3 and 9, with K = M = 1, and the RMP starts with all three as one column.

    That column costs 16 + 1 + 25 = 42. The LP drops a third of each point, so z = 2/3 and its value
    is 28. The row of K is slack, so σ = 0; each y is basic, so π = λ; and z is basic, so Σ π = 42.

    At π = 14 the column {0, 3} has the least reduced cost, 4.5 − 28 = −23.5, and enters. The bound
    is Σ π − M λ + K·SP = 42 − 14 − 23.5 = 4.5. The next LP takes that column and drops the point 9.
    """
    node, seen = plain_node(make_problem([0, 3, 9], 1, 1), Decisions()), []

    class Watcher(Pricer):
        def pricerinit(self):
            rmp.use_transformed()

        def pricerredcost(self):
            lp = rmp.value, rmp.solution(node), rmp.duals()
            seen.append((*lp, next(reports := textbook.bound(node, None, Goal()))))
            next(reports), next(reports, None)
            return {"result": SCIP_RESULT.SUCCESS}

    with quiet_model({"limits/nodes": 1}) as model:
        model.disablePropagation()
        rmp = RestrictedMaster(model, node)
        rmp.add(np.ones(3, dtype=bool), is_priced=False)
        context = Context(0.0, np.random.default_rng(0), Deadline())
        textbook = Textbook(rmp, price_interval, context, PricingParams())
        model.includePricer(Watcher(), "watcher", "runs the textbook's iterations")
        model.optimize()

    value, solution, (pi, lam, sigma), proved = seen[0]
    assert [value, *solution.z, *solution.y] == pytest.approx([28, 2 / 3, 1 / 3, 1 / 3, 1 / 3])
    assert [*pi, lam, sigma] == pytest.approx([14, 14, 14, 14, 0])
    assert (proved.sigma, proved.bound) == pytest.approx((23.5, 4.5))

    value, solution, (pi, lam, sigma), _ = seen[1]
    assert node.items.to_points(solution.members).tolist() == [[True, True, False]]
    assert (value, pi.sum() - lam - sigma) == pytest.approx((4.5, 4.5))
    assert min(*pi, lam, sigma) >= -1e-9


def solve_and_verify(points, options, optimum, **parts):
    result = bnp.solve(points, **options, **parts, master="textbook", gap=1e-7)
    assert_is_optimal(result, points, options, optimum)
    data = {name: options.get(name) for name in ("weights", "outlier_costs")}
    assert bnp.verify(result, points, **data)
    assert result.stats.rounds == result.stats.exact_pricings
    return result.stats.depth


@pytest.mark.parametrize(("pricer", "count"), [("spatial", 10), ("interval", 6), ("miqp", 2)])
def test_agrees_with_enumeration_where_the_root_has_a_gap(pricer, count):
    dimension = 1 if pricer == "interval" else None
    cases = instances_with_a_root_gap(60 if FULL else count, dimension=dimension)
    assert max(solve_and_verify(*case, pricer=pricer) for case in cases) >= 2


@pytest.mark.parametrize("center", ["mean", "medoid"])
def test_agrees_with_enumeration_on_random_instances(center):
    for seed in range(300 if FULL else 40):
        points, options = random_instance(seed)
        options["center"] = center
        solve_and_verify(points, options, truth.optimum(points, **options))


def test_a_callers_rule_may_split_on_points_but_not_on_regions():
    class Regions:
        def branch(self, node):
            middle = np.full(node.points.shape[1], np.inf)
            middle[0] = np.median(node.centers[:, 0])
            return bnp.RegionSplit(-np.full(len(middle), np.inf), middle, 0)

    for case in instances_with_a_root_gap(10):
        solve_and_verify(*case, branching=Regions())


@pytest.mark.parametrize(
    ("n_points", "branching", "message"),
    [(5, "region", "no rows for regions"), (5001, "auto", "at most 5,000 points")],
)
def test_what_it_cannot_take_is_refused(n_points, branching, message):
    with pytest.raises(ValueError, match=message):
        bnp.solve(np.arange(n_points), 2, master="textbook", branching=branching)


@slow
@needs_data
def test_iris():
    points = load("iris_fisher.csv")
    result = bnp.solve(points, 3, 8, master="textbook")
    assert (result.status, result.objective) == ("optimal", pytest.approx(59.02414286))
    assert bnp.verify(result, points)
