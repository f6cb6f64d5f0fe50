"""Callers' own pricers, branching rules and callbacks, against enumeration."""

import itertools
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import clone

import bnp
from pricing.exact import PRICERS
from pricing.subproblem import Priced
from tests import truth
from tests.support import assert_is_optimal, instances_with_a_root_gap, random_instance, slow

pytestmark = pytest.mark.usefixtures("no_local_search")
MASTERS = ["simplex", "proximal"]


@cache
def hard_instances():
    return [case for case in instances_with_a_root_gap(12) if case[0].shape[1] <= 2][:6]


def solve_all(**parts):
    """Check each hard instance's result and its certificate, and return the results."""
    results = []
    for (points, options, optimum), master in zip(hard_instances(), itertools.cycle(MASTERS)):
        results.append(bnp.solve(points, **options, **parts, master=master, gap=1e-6))
        assert_is_optimal(results[-1], points, options, optimum, gap=1e-6)
        data = {name: options.get(name) for name in ("weights", "outlier_costs")}
        assert bnp.verify(results[-1], points, **data)
    return results


class Enumerator:
    """An exact pricer that tries every subset, and may be told to overlook things."""

    def __init__(self, conflicts=True, box=True, proves=True):
        self.heeds_conflicts, self.heeds_box, self.proves = conflicts, box, proves
        self.problems = []

    def price(self, problem):
        self.problems.append(problem)
        members = truth.subsets(len(problem.points))[1:]
        for a, b in problem.conflicts if self.heeds_conflicts else ():
            members = members[~(members[:, a] & members[:, b])]
        held = members * problem.weights
        centres = held @ problem.points / held.sum(axis=1, keepdims=True)
        if self.heeds_box:
            centres = centres.clip(problem.low, problem.high)
        squares = np.square(centres[:, None] - problem.points).sum(axis=2)
        values = (held * squares).sum(axis=1) - members @ problem.prizes
        bound = {"bound": min(values.min(), 0)} if self.proves else {}
        return bnp.PricingAnswer(centres[values.argmin()], **bound)


class Pricer:
    def __init__(self, price):
        self.price = price


class Rule:
    def __init__(self, choose):
        self.choose, self.nodes = choose, []

    def branch(self, node):
        self.nodes.append(node)
        return self.choose(node)


@pytest.mark.parametrize("branching", ["ryan-foster", "region"])
@pytest.mark.parametrize("overlooks", [None, "conflicts", "box", "proves"])
def test_pricers_that_are_exact_or_overlook_something(overlooks, branching):
    pricer = Enumerator(**{overlooks: False} if overlooks else {})
    results = solve_all(pricer=pricer, branching=branching)
    assert {result.stats.pricer for result in results} == {"Enumerator"}
    if branching == "region":
        assert any((problem.low > problem.points.min(axis=0)).any() for problem in pricer.problems)


@pytest.mark.parametrize("heeds", [True, False])
def test_a_pricer_under_conflicts(heeds):
    pricer = Enumerator(conflicts=heeds)
    solve_all(pricer=pricer, branching=Rule(fractional_pair))
    assert any(len(problem.conflicts) for problem in pricer.problems)


def test_an_exact_pricer_needs_no_help(monkeypatch):
    for name in PRICERS:
        monkeypatch.setitem(PRICERS, name, pytest.fail)
    for points, options, optimum in hard_instances():
        result = bnp.solve(points, **options, pricer=Enumerator(), branching="ryan-foster")
        assert_is_optimal(result, points, options, optimum, gap=1e-4)


@pytest.mark.parametrize(
    "price",
    [
        lambda problem: bnp.PricingAnswer([]),
        lambda problem: bnp.PricingAnswer(problem.points),
        lambda problem: bnp.PricingAnswer([problem.high + 1e300]),
        lambda problem: bnp.PricingAnswer([], -problem.prizes.clip(min=0).sum()),
    ],
    ids=["lazy", "every point", "far away", "weak bound"],
)
def test_the_built_in_pricer_finishes_what_a_poor_one_leaves(price):
    solve_all(pricer=Pricer(price), branching="region")


def test_on_a_line_centres_may_be_plain_numbers():
    pricer = Pricer(lambda problem: bnp.PricingAnswer(problem.points[:, 0]))
    assert bnp.solve([0, 1, 10, 11, 99], 2, 1, pricer=pricer).objective == 1


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (bnp.PricingAnswer([], 0.0), "not proved"),
        (bnp.PricingAnswer([], np.inf), "not proved"),
        (bnp.PricingAnswer([], np.nan), "NaN"),
        (bnp.PricingAnswer([], None), "must be numbers"),
        (bnp.PricingAnswer("middle"), "must be numbers"),
        (bnp.PricingAnswer([[0, 0, 0]]), r"shape \(S, 2\)"),
        (bnp.PricingAnswer([[0, np.nan]]), "finite"),
        (([[0, 0]], 0.0), "PricingAnswer, not tuple"),
    ],
)
def test_a_lying_or_malformed_answer_is_an_error(answer, message):
    points, _ = random_instance(1, dimension=2)
    with pytest.raises(ValueError, match=message):
        bnp.solve(points, 3, 1, pricer=Pricer(lambda _: answer))


def test_a_lie_that_the_solver_cannot_see_does_not_verify(monkeypatch):
    """With the heuristic blinded, nothing refutes the claim that no column gains anything."""
    monkeypatch.setattr("bnp.result._ROUNDING", np.inf)

    def blind(subproblem, starts, deadline):
        return Priced(subproblem, starts[:0], np.zeros(0))

    points, options, optimum = hard_instances()[0]
    with monkeypatch.context() as patch:
        patch.setattr("master.column_generation.descend", blind)
        result = bnp.solve(points, **options, pricer=Pricer(lambda _: bnp.PricingAnswer([], 0.0)))
    data = {name: options.get(name) for name in ("weights", "outlier_costs")}
    assert result.lower_bound >= optimum * (1 - 1e-4)  # more than the root can prove
    assert result.stats.nodes == 1
    assert bnp.verify(result, points, **data).failed[0].startswith("lower bound")


@pytest.mark.parametrize("part", ["pricer", "branching", "callback"])
@pytest.mark.parametrize("depth", [0, 1])
def test_an_exception_reaches_the_caller_even_from_inside_the_tree(part, depth):
    depths = [0]

    def crash(answer, now):
        if now >= depth:
            raise ZeroDivisionError("mine")
        return answer

    parts = {
        "pricer": Pricer(lambda _: crash(bnp.PricingAnswer([]), depths[-1])),
        "branching": Rule(lambda node: crash(None, node.depth)),
        "callback": lambda seen: crash(None, seen.depth),
    }
    parts = {"callback": lambda seen: depths.append(seen.depth), part: parts[part]}
    with pytest.raises(ZeroDivisionError, match="mine"):
        bnp.solve([0, 10, 10.1, 20, 20.1, 50, 50.1], 2, 2, **parts)


def test_a_part_cannot_change_the_solvers_arrays():
    with pytest.raises(ValueError, match="read-only"):
        bnp.solve([0, 1, 10, 11, 99], 2, 1, pricer=Pricer(lambda problem: problem.prizes.fill(0)))


def fractional_pair(node):
    together = (node.members.T * node.z) @ node.members
    doubt = np.triu(np.minimum(together, 1 - together), k=1)
    return bnp.PairSplit(*np.unravel_index(doubt.argmax(), doubt.shape))


def fractional_outlier(node):
    return bnp.OutlierSplit(np.minimum(node.y, 1 - node.y).argmax())


def half_space(node, face):
    high = np.full(node.points.shape[1], np.inf)
    high[0] = face
    count = int(node.z[node.centers[:, 0] < face].sum())
    return bnp.RegionSplit(np.full(len(high), -1e300), high, count)


def at_a_fractional_centre(node):
    return half_space(node, node.centers[np.abs(node.z - 0.5).argmin(), 0] + 1e-9)


@pytest.mark.parametrize(
    ("choose", "kind"),
    [
        (fractional_pair, "apart"),
        (fractional_outlier, "dropped"),
        (at_a_fractional_centre, "at_most"),
    ],
)
def test_each_kind_of_split_is_made(choose, kind, tmp_path):
    made = 0
    for result in solve_all(branching=Rule(choose)):
        result.save(tmp_path / "result.json")
        made += f'"decisions": [{{"{kind}"' in (tmp_path / "result.json").read_text()
    assert made >= 3


def test_a_rule_sees_a_solution_of_the_master_by_point():
    for points, options, _ in hard_instances():
        rule = Rule(fractional_pair)
        bnp.solve(points, **options, branching=rule, master="simplex")
        root = rule.nodes[0]
        assert (root.z @ root.members + root.y > 1 - 1e-6).all()
        assert root.z.sum() <= options["n_clusters"] + 1e-6
        lengths = [np.linalg.norm(x - x[0], axis=1) for x in (root.points, points)]
        assert lengths[0] / lengths[0].max() == pytest.approx(lengths[1] / lengths[1].max())


@pytest.mark.parametrize(
    "choose",
    [
        lambda node: None,
        lambda node: bnp.PairSplit(0, 1),
        lambda node: bnp.PairSplit(2, 2),
        lambda node: bnp.OutlierSplit(0),
        lambda node: half_space(node, 0.0),
        lambda node: half_space(node, 1e3 + node.depth),
        lambda node: half_space(node, 1e-9 * node.depth),
        lambda node: bnp.RegionSplit(node.points.min(0) - 1, node.points.max(0) + 1, -1),
        lambda node: bnp.RegionSplit(node.points.min(0) - 1, node.points.max(0) + 1, 10**30),
    ],
)
@slow
def test_useless_and_repeated_splits_still_end_at_the_optimum(choose):
    solve_all(branching=Rule(choose))


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from(["mean", "medoid"]))
def test_no_rule_can_lose_the_optimum(seed, center):
    rng = np.random.default_rng(seed)

    def at_random(node):
        a, b = rng.integers(len(node.points), size=2)
        splits = bnp.PairSplit(a, b), bnp.OutlierSplit(a), half_space(node, node.points[a, 0]), None
        return splits[rng.integers(4)]

    points, options, _ = hard_instances()[seed % 6]
    options = options | {"center": center}
    result = bnp.solve(points, **options, branching=Rule(at_random), gap=1e-7)
    assert_is_optimal(result, points, options, truth.optimum(points, **options))
    assert bnp.verify(result, points, **{n: options.get(n) for n in ("weights", "outlier_costs")})


@pytest.mark.parametrize(
    ("split", "message"),
    [
        (bnp.PairSplit(0, 7), "from 0 to 6"),
        (bnp.OutlierSplit(-1), "from 0 to 6"),
        (bnp.OutlierSplit(0.5), "integer"),
        (bnp.RegionSplit([1], [0], 0), "low < high"),
        (bnp.RegionSplit([0], [np.nan], 0), "low < high"),
        (bnp.RegionSplit([0, 0], [1, 1], 0), "1 values each"),
        ((0, 1), "must be a PairSplit"),
    ],
)
def test_a_malformed_split_is_an_error(split, message):
    with pytest.raises(ValueError, match=f"Rule.branch returned .*{message}"):
        bnp.solve([0, 10, 10.1, 20, 20.1, 50, 50.1], 2, 2, branching=Rule(lambda _: split))


@pytest.mark.parametrize("master", MASTERS)
def test_the_callback_sees_duals_and_bounds_in_the_callers_units(master):
    for points, options, _ in hard_instances():
        points, seen = np.vstack([points[:1], 1000 * points]), []
        weights = np.append(0, options.get("weights", np.ones(len(points) - 1))) * 7
        costs = np.append(1, options.get("outlier_costs", np.ones(len(points) - 1))) * 64
        n_clusters, budget = options["n_clusters"], 64 * options["n_outliers"]
        problem = {"weights": weights, "outlier_costs": costs, "master": master}
        optimum = truth.optimum(points, n_clusters, budget, weights, costs)

        bound = bnp.lower_bound(points, n_clusters, budget, **problem, callback=seen.append)
        last = seen[-1]
        assert last.lower_bound == pytest.approx(bound.value)
        gains = truth.subsets(len(points)) @ last.pi - truth.subset_costs(points, weights)
        assert last.sigma == pytest.approx(gains.max(), abs=1e-3 * optimum)
        value = last.pi.sum() - n_clusters * last.sigma - budget * last.lam
        assert value == pytest.approx(bound.value, rel=1e-2)

        result = bnp.solve(points, n_clusters, budget, **problem, callback=seen.append)
        assert seen[-1].round == result.stats.rounds
        assert seen[-1].node <= result.stats.nodes
        for iteration in seen:
            assert iteration.pi.shape == (len(points),)
            assert iteration.pi[0] == 0
            assert iteration.lower_bound <= optimum <= iteration.objective * (1 + 1e-12)
            assert iteration.lower_bound <= iteration.node_bound
            if iteration.depth == 0:
                assert (iteration.pi <= iteration.lam * costs * (1 + 1e-12))[costs <= budget].all()


def test_the_other_entry_points_take_own_parts():
    points = np.array([[0], [10], [10.1], [20], [20.1], [50], [50.1]])
    optimum = pytest.approx(truth.optimum(points, 2, 2))

    def fitted(**parts):
        model = clone(bnp.PartialKMeans(2, 2)).set_params(**parts).fit(points)
        return model.inertia_

    for cost_with in (
        lambda **parts: bnp.tradeoff(points, 2, 2, **parts).objective[-1],
        lambda **parts: bnp.certify(points, [0, 0, 0, 1, 1, -1, -1], **parts).better.objective,
        fitted,
    ):
        pricer, rule = Enumerator(), Rule(fractional_outlier)
        assert cost_with(pricer=pricer, branching=rule) == optimum
        assert pricer.problems
        assert rule.nodes
    seen = []
    assert bnp.certify(points, [0, 0, 0, 1, 1, 1, 1], callback=seen.append).stats.rounds == len(
        seen
    )
