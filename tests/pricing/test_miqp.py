import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pricing.decisions import Decisions
from pricing.items import build_items
from pricing.miqp import MAX_SIZE, price_miqp
from tests import support, truth
from tests.support import StopAfter, price, random_decisions, random_instance, without_regions


class Case:
    """A subproblem, and the reduced cost of each subset of points (infinite if forbidden)."""

    def __init__(self, points, weights, pi, decisions=None, tolerance=0.0):
        points, decisions = np.array(points, dtype=float), decisions or Decisions()
        items = build_items(points, np.array(weights, dtype=float), decisions)
        self.subproblem = without_regions(items, items.total(pi), tolerance)
        members = truth.subsets(len(points))
        self.values = truth.subset_costs(points, weights) - members @ pi
        for a, b in decisions.together:
            self.values[members[:, a] != members[:, b]] = np.inf
        for a, b in decisions.apart:
            self.values[members[:, a] & members[:, b]] = np.inf
        self.values[members[:, list(decisions.dropped)].any(axis=1)] = np.inf
        self.least = self.values.min()

    def check(self, shortfall=1e-9):
        subproblem = self.subproblem
        priced = price(price_miqp, subproblem)
        slack = shortfall * subproblem.pi.sum() + 2 * subproblem.allowance
        assert self.least - subproblem.tolerance - slack <= priced.bound <= self.least
        assert priced.best - priced.bound <= subproblem.tolerance + slack
        members = subproblem.items.to_points(subproblem.members_at(priced.centres))
        subsets = members @ (1 << np.arange(members.shape[1]))
        assert (self.values[subsets] <= priced.reduced_costs + slack).all()


def random_case(seed, *, far=False, decades=0, tolerance=0.0):
    rng = np.random.default_rng(seed)
    points, options = random_instance(seed)
    n_points = len(points)
    points *= 2 / points.std()
    weights = options.get("weights", 1.0) * 10 ** rng.uniform(-decades / 2, decades / 2, n_points)
    if far:
        points[rng.choice(n_points, 2)] += 10 ** rng.uniform(3, 6)
    pi = rng.exponential(10 ** rng.uniform(0, 1.5), n_points) * (rng.random(n_points) > 0.1)
    return Case(points, weights, pi, random_decisions(rng, n_points), tolerance)


@pytest.mark.parametrize("decades", [0, 16])
@pytest.mark.parametrize("far", [False, True])
@given(seed=st.integers(0, 10**6))
def test_agrees_with_enumeration(seed, far, decades):
    random_case(seed, far=far, decades=decades).check()


@pytest.mark.parametrize("seed", range(1, 60, 2))
def test_agrees_with_enumeration_under_tolls(seed):
    subproblem, values = support.random_case("miqp", seed)
    priced = price(price_miqp, subproblem)
    assert values.min() - 1e-5 * (1 + subproblem.pi.sum()) <= priced.bound <= values.min()


@pytest.mark.parametrize("seed", range(15))
def test_a_tolerance_is_honoured(seed):
    random_case(seed, tolerance=0.5).check()


@pytest.mark.parametrize("seed", range(15))
def test_columns_that_differ_by_less_than_scips_tolerances_are_told_apart(seed):
    rng = np.random.default_rng(seed)
    angles = np.arange(8) * np.pi / 4
    octagon = np.column_stack([np.cos(angles), np.sin(angles)])
    Case(octagon, np.ones(8), 1 + 1e-8 * rng.normal(size=8)).check(shortfall=1e-12)


def test_the_best_column_may_skip_a_point():
    case = Case([[0], [1], [3]], np.ones(3), np.array([9.0, 0, 9]))
    assert case.subproblem.members_at(price(price_miqp, case.subproblem).centres)[0].tolist() == [
        True,
        False,
        True,
    ]


@pytest.mark.parametrize("decisions", [Decisions(), Decisions(dropped=(0, 1))])
def test_nothing_to_gain_gives_no_column(decisions):
    case = Case([[0], [1]], np.ones(2), np.zeros(2), decisions)
    priced = price(price_miqp, case.subproblem)
    assert len(priced.centres) == 0
    assert -1e-20 < priced.bound <= 0


def test_countless_ties_cost_a_few_margins_and_no_more():
    """Any of the 2^30 sets of light points is as good as another, to SCIP."""
    pi = np.append([1.0, 1.0], np.full(30, 1e-9))
    points = np.append([0.0, 1.0], np.full(30, 0.5))[:, None]
    items = build_items(points, pi, Decisions())
    bound = price(price_miqp, without_regions(items, items.total(pi))).bound
    assert 0.5 - pi.sum() - 1e-4 <= bound <= 0.5 - pi.sum()


def test_conflicts_hold_in_a_model_too_large_for_pair_rows():
    pi = np.linspace(1, 2, 120)
    items = build_items(np.zeros((120, 2)), np.ones(120), Decisions(apart=((0, 119), (5, 7))))
    priced = price(price_miqp, without_regions(items, items.total(pi)))
    assert priced.bound == pytest.approx(pi[0] + pi[5] - pi.sum(), rel=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_the_bound_is_true_wherever_it_is_stopped(seed, capfd):
    case = random_case(seed, decades=4 * seed)
    for calls in [*range(0, 30, 3), 40, 60, 90, 140]:
        bound = price(price_miqp, case.subproblem, StopAfter(calls)).bound
        assert -1.001 * case.subproblem.pi.sum() <= bound <= case.least
    assert capfd.readouterr() == ("", "")


def large_request(n_points):
    points = np.random.default_rng(0).normal(size=(n_points, 5))
    items = build_items(points, np.ones(n_points), Decisions())
    return without_regions(items, np.full(n_points, 5.0))


def test_an_exception_inside_scip_reaches_the_caller(capfd):
    class Failing(StopAfter):
        def expired(self):
            if super().expired():
                raise KeyboardInterrupt("mine")
            return False

    with pytest.raises(KeyboardInterrupt, match="mine"):
        price(price_miqp, large_request(60), Failing(300))
    assert capfd.readouterr() == ("", "")


def test_the_same_request_gets_the_same_answer():
    first, second = (price(price_miqp, large_request(30), StopAfter(1000)) for _ in range(2))
    assert (first.bound, first.reduced_costs.tolist()) == (
        second.bound,
        second.reduced_costs.tolist(),
    )


def test_what_it_cannot_price_is_refused():
    with pytest.raises(ValueError, match='pricer="spatial"'):
        price(price_miqp, large_request(MAX_SIZE // 8 + 1))
    items = build_items(np.eye(2), np.ones(2), Decisions(), medoids=True)
    with pytest.raises(ValueError, match="medoids"):
        price(price_miqp, without_regions(items, np.ones(2)))
