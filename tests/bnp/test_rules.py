"""Sizes, must-links and cannot-links, against enumeration and the LP written out in full."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from sklearn.datasets import load_iris

import bnp
from bnp.inputs.data import read_data
from bnp.options import Options, fastest_pricer
from bnp.problem import NothingFound
from bnp.runtime.run import Run
from bnp.solvers.methods import Hints, run_method
from tests import truth
from tests.support import FULL, StopAfter, assert_is_true, random_instance, slow, with_params

RULES = "min_size", "max_size", "must_link", "cannot_link"
LINE = [0, 1, 2, 10, 11, 12, 99]
TRIANGLE = [(0, 1), (1, 2), (0, 2)]


def instance(seed, names=None, medoids=False):
    """Up to 10 points, with these rules or a random mix. Some have no clustering."""
    (points, options), rng = random_instance(seed), np.random.default_rng([seed, 1])
    n, k = len(points), options["n_clusters"]
    least = int(rng.integers(1, n // k + 2))

    def pairs(count):
        return [tuple(rng.choice(n, 2, replace=False).tolist()) for _ in range(count)]

    rules = {
        "min_size": least,
        "max_size": max(n // k - 1, least) + int(rng.integers(3)),
        "must_link": pairs(rng.integers(1, 4)),
        "cannot_link": pairs(rng.integers(1, 4 * k + 1)),
    }
    names = names or [name for name in RULES if rng.random() < 0.6] or RULES
    options |= {name: rules[name] for name in names}
    if medoids:
        options |= {
            "center": "medoid",
            "metric": ["sqeuclidean", "manhattan", "precomputed"][seed % 3],
        }
        points = points if seed % 3 < 2 else rng.integers(30, size=(n, n)) * (1 - np.eye(n))
    return points, options


def random_sizes(rng, n_points, n_clusters, n_outliers):
    """A least size, a greatest, or both, that some clustering meets."""
    most = -(-(n_points - n_outliers) // n_clusters) + int(rng.integers(3))
    least = int(rng.integers(min(n_points // n_clusters, most))) + 1
    choices = {"min_size": least}, {"max_size": most}, {"min_size": least, "max_size": most}
    return choices[rng.integers(3)]


def tight_clusters(seed, spread=1e-3):
    """Ten points in groups 10 apart, with weights from 0.01 to 100. Sizes may split a group."""
    rng = np.random.default_rng(seed)
    n_groups, dimension = int(rng.integers(2, 6)), rng.choice([1, 1, 2, 2, 3, 3, 4, 6])
    axes = np.append(1, rng.integers(2, size=dimension - 1))
    points = 10.0 * rng.integers(n_groups, size=(10, 1)) * axes
    points += spread * rng.normal(size=points.shape)
    counts = max(n_groups + int(rng.integers(-1, 2)), 2), int(rng.choice([0, 0, 1, 2]))
    options = dict(zip(("n_clusters", "n_outliers"), counts, strict=True))
    return points, options | random_sizes(rng, 10, *counts) | {
        "weights": 10 ** rng.uniform(-2, 2, 10)
    }


def with_links(options, seed, n_points):
    """The options with up to two links of each kind, and perhaps unequal outlier costs."""
    rng = np.random.default_rng([seed, 2])
    pairs = [tuple(rng.choice(n_points, 2, replace=False).tolist()) for _ in range(4)]
    links = {"must_link": pairs[: rng.integers(3)], "cannot_link": pairs[2 : rng.integers(2, 5)]}
    return options | links | {"outlier_costs": rng.integers(1, rng.choice([2, 4]), n_points)}


def with_a_root_gap(medoids=False):
    for seed in itertools.count(5000):
        points, options = instance(seed, medoids=medoids)
        optimum = truth.optimum(points, **options)
        if optimum < np.inf and truth.partition_bound(points, **options) < optimum * (1 - 1e-3):
            yield points, options


def check(points, options, gap=1e-7, **parts):
    """The result agrees with enumeration and verifies, or there is rightly none."""
    if (optimum := truth.optimum(points, **options)) == np.inf:
        with pytest.raises(ValueError, match="cannot be met"):
            bnp.solve(points, **options, **parts)
        return None
    result = bnp.solve(points, **options, gap=gap, **parts)
    assert_is_true(result, points, options, optimum)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=gap)
    data = {name: options.get(name) for name in ("weights", "outlier_costs")}
    assert (verdict := bnp.verify(result, points, **data)), str(verdict)
    return result


@pytest.mark.parametrize("medoids", [False, True])
@pytest.mark.parametrize("names", [*([name] for name in RULES), None], ids=str)
def test_each_rule_alone_and_mixed_agrees_with_enumeration(names, medoids):
    count = (40 if names else 150) // (1 if FULL else 16)
    results = [check(*instance(seed, names, medoids)) for seed in range(count)]
    assert any(results)
    assert names or not all(results)


@pytest.mark.parametrize(
    ("medoids", "parts"),
    [
        (False, {"master": "textbook"}),
        (False, {"master": "proximal"}),
        (False, {"branching": "region"}),
        pytest.param(False, {"method": "sdp", "gap": 1e-5}, marks=slow),
        (True, {"master": "textbook"}),
        (True, {"master": "proximal"}),
        (True, {"branching": "region"}),
    ],
    ids=str,
)
def test_each_bounder_and_master_closes_a_root_gap(medoids, parts):
    cases = itertools.islice(with_a_root_gap(medoids), 20 if FULL else 3)
    with with_params("search", local_search=False):
        assert max(check(*case, **parts).stats.nodes for case in cases) > 1


def test_tight_clusters_far_apart_are_proved_and_verified():
    for seed in range(500 if FULL else 10):
        assert check(*tight_clusters(seed), gap=1e-6 if seed % 2 else 1e-4), seed


@pytest.mark.parametrize("spread", [1e-2, 1e-4, 1e-5])
def test_tight_clusters_with_links_and_medoids(spread):
    for seed in range(1000, 1040 if FULL else 1003):
        points, options = tight_clusters(seed, spread)
        options |= {"center": "mean" if seed % 3 else "medoid"}
        check(points, with_links(options, seed, 10), gap=1e-6)


def test_a_bound_within_rounding_of_the_cost_verifies():
    """On a line such roots often close to ten digits, which leaves a check little room."""
    for seed in range(50 if FULL else 6):
        rng = np.random.default_rng(seed)
        points = 10.0 * (np.arange(10) % 3) + rng.normal(0, 1e-3, 10)
        assert check(points, {"n_clusters": 4, "n_outliers": 0, "max_size": 4}, gap=1e-4)


@pytest.mark.parametrize("decades", [1, pytest.param(5, marks=slow)])
def test_the_sdp_proves_copies_of_unequal_weight(decades):
    for seed in range(50 if FULL else 4):
        rng = np.random.default_rng(seed)
        points = rng.normal(size=(5, rng.integers(1, 4)))[rng.integers(5, size=9)]
        k, m = int(rng.integers(2, 5)), int(rng.integers(3))
        options = {"n_clusters": k, "n_outliers": m, "weights": 10 ** rng.uniform(0, decades, 9)}
        options = with_links(options | random_sizes(rng, 9, k, m), seed, 9)
        check(points, options, gap=1e-4, method="sdp")


@settings(max_examples=60 if FULL else 15)
@given(
    st.integers(0, 10**6), st.integers(0, 400), st.sampled_from(["simplex", "proximal", "textbook"])
)
def test_no_stop_gives_a_false_bound_or_breaks_a_rule(seed, n_calls, master):
    points, options = next(
        case
        for n in itertools.count(seed)
        if truth.optimum((case := instance(n))[0], **case[1]) < np.inf
    )
    data = read_data(points, options.get("weights"), options.get("outlier_costs"), "mean")
    rules = {name: options[name] for name in RULES if name in options}
    problem = data.under_rules(**rules).posing(options["n_clusters"], options["n_outliers"])
    run = Run(
        Options(method="bnp", pricer=fastest_pricer(problem), master=master), StopAfter(n_calls)
    )
    try:
        outcome = run_method(problem, Hints(), run)
    except NothingFound:
        return
    labels, optimum = outcome.clustering.labels, truth.optimum(points, **options)
    assert truth.obey_rules(labels == np.arange(labels.max() + 1)[:, None], **rules).all()
    assert outcome.bound <= optimum * (1 + 1e-12) <= outcome.clustering.cost * (1 + 2e-12)


@pytest.mark.parametrize("method", ["bnp", pytest.param("sdp", marks=slow)])
def test_the_lower_bound_has_duals_that_hold_for_every_cluster_that_obeys(method):
    for seed in range(60 if FULL else 12):
        points, options = instance(seed, medoids=method == "bnp" and seed % 4 == 0)
        if truth.optimum(points, **options) == np.inf:
            continue
        bound = bnp.lower_bound(points, **options, method=method, gap=1e-6)
        keywords = {
            key: options[key]
            for key in options.keys() - {"n_clusters", "n_outliers", "outlier_costs"}
        }
        costs = truth.subset_costs(points, **keywords)
        assert (truth.subsets(len(points)) @ bound.pi - bound.sigma <= costs + 1e-12).all()
        assert (bound.pi <= bound.lam * options.get("outlier_costs", 1)).all()
        if method == "bnp":
            assert bound.converged
            assert bound.value >= truth.partition_bound(points, **options) * (1 - 1e-5) - 1e-9


@pytest.mark.parametrize(
    "rules", [{"max_size": 3}, {"min_size": 3}, {"cannot_link": TRIANGLE}], ids=str
)
def test_a_tradeoff_marks_the_entries_that_have_no_clustering(rules):
    table = bnp.tradeoff(LINE, [1, 2, 3], 2, **rules)
    optima = np.array(
        [truth.optimum(LINE, row.n_clusters, row.n_outliers, **rules) for row in table]
    )
    assert table.objective == pytest.approx(optima, rel=1e-4)
    assert (table.lower_bound <= optima).all()
    assert table.status.tolist() == np.where(optima < np.inf, "optimal", "infeasible").tolist()
    assert {"optimal", "infeasible"} == set(table.status)


def test_certify_compares_with_clusterings_that_obey():
    found = bnp.certify(LINE, [0, 0, 1, 1, 0, 1, 1], min_size=3)
    assert found.better.objective == pytest.approx(truth.optimum(LINE, 2, min_size=3))
    with pytest.raises(ValueError, match="labels break a rule: a cluster has size 1"):
        bnp.certify(LINE, [0, 0, 0, 0, 0, 0, 1], min_size=3)


def test_a_start_that_breaks_a_rule_is_only_a_hint():
    result = bnp.solve(LINE, 2, min_size=3, init=[0, 0, 0, 0, 0, 0, 1], method="heuristic")
    assert np.bincount(result.labels).min() >= 3


def test_copies_may_be_parted():
    points = np.repeat([[0.0, 0], [5, 0]], [8, 2], axis=0)
    assert check(
        points, {"n_clusters": 2, "n_outliers": 0, "min_size": 5}
    ).objective == pytest.approx(30)


def test_rows_that_are_linked_and_apart_are_outliers_if_the_budget_allows():
    rules = {"must_link": [(0, 1), (1, 2)], "cannot_link": [(0, 2)]}
    assert check(np.array(LINE), {"n_clusters": 2, "n_outliers": 3, **rules}).outliers.tolist() == [
        0,
        1,
        2,
    ]


def test_links_count_rows_of_weight_zero():
    result = bnp.solve(LINE, 2, 1, weights=[0, *[1] * 6], cannot_link=[(1, 2)], must_link={(5, 6)})
    assert result.labels[1] != result.labels[2]
    assert result.labels[5] == result.labels[6]
    assert bnp.verify(result, LINE, weights=[0, *[1] * 6])


class Midpoints:
    def price(self, problem):
        return bnp.PricingAnswer((problem.points[1:] + problem.points[:-1]) / 2)


@pytest.mark.parametrize("n_pairs", [2, 12])
@pytest.mark.parametrize(
    "pricer", [Midpoints(), "interval", "miqp"], ids=["own", "interval", "miqp"]
)
def test_other_pricers_work_with_links(pricer, n_pairs):
    apart = [(a, b) for a in range(4) for b in range(4, 7)][:n_pairs]
    options = {"n_clusters": 3, "n_outliers": 1, "must_link": [(0, 3)], "cannot_link": apart}
    assert check(np.array(LINE), options, gap=1e-5, pricer=pricer)


def test_a_hundred_cannot_links_in_one_component():
    """A path has more maximal independent sets than could be listed. With K = 2, it alternates."""
    points = np.random.default_rng(0).normal(size=(101, 2))
    result = bnp.solve(points, 2, cannot_link=list(itertools.pairwise(range(101))), method="bnp")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(truth.cost_of(points, np.arange(101) % 2))
    assert bnp.verify(result, points)


@pytest.mark.parametrize("method", ["bnp", pytest.param("auto", marks=slow)])
def test_balanced_iris(method):
    result = bnp.solve(load_iris().data, 3, min_size=50, max_size=50, method=method)
    assert (result.status, np.bincount(result.labels).tolist()) == ("optimal", [50] * 3)
    assert result.objective == pytest.approx(81.2778, abs=1e-4)


@slow
def test_the_two_bounders_agree_on_larger_data():
    rng = np.random.default_rng(0)
    points = (
        rng.normal(size=(90, 2)) + 3 * rng.normal(size=(3, 2))[rng.choice(3, 90, p=[0.6, 0.3, 0.1])]
    )
    pairs = rng.permutation(90)[:50].reshape(-1, 2)
    rules = {"min_size": 20, "max_size": 32, "must_link": pairs[:5], "cannot_link": pairs[5:]}
    results = [bnp.solve(points, 3, 4, **rules, gap=1e-3, method=name) for name in ("bnp", "sdp")]
    assert max(result.lower_bound for result in results) <= min(
        result.objective for result in results
    )
    assert all(result.status == "optimal" and bnp.verify(result, points) for result in results)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (
            {"must_link": [(0, 1), (1, 2)], "cannot_link": [(2, 0)]},
            "rows 0 and 2 are linked and also",
        ),
        (
            {"must_link": [(0, 1), (1, 2)], "max_size": 2, "n_clusters": 4},
            "3 rows are linked to row 0",
        ),
        ({"max_size": 2, "n_outliers": 2}, r"K·max_size \+ M is below N"),
        ({"min_size": 4}, "K·min_size is 2·4 = 8, but there are only 7 rows"),
        ({"min_size": 1, "n_clusters": 8}, "K·min_size is 8·1"),
        ({"min_size": 3, "max_size": 2}, "above max_size"),
        ({"cannot_link": TRIANGLE}, "no clustering with K = 2 and M = 0 obeys cannot_link"),
        (
            {
                "must_link": [(0, 1)],
                "cannot_link": [(0, 1)],
                "weights": [1, 1, *[0] * 5],
                "n_outliers": 2,
            },
            "cannot all be outliers",
        ),
        ({"max_size": 0}, "max_size must be at least 1"),
        ({"min_size": 0.5}, "min_size must be a whole number"),
        ({"must_link": [0, 1]}, "must_link must be pairs of row numbers"),
        ({"must_link": [("a", "b")]}, "must_link must be pairs of row numbers"),
        (
            {"must_link": [(0, 1), (2, 7)]},
            "names row 7 in pair 1, but the rows are numbered from 0 to 6",
        ),
        ({"cannot_link": [(0, -1)]}, "names row -1"),
        ({"cannot_link": [(3, 3)]}, "row 3 apart from itself"),
        ({"min_size": 2, "weights": [1, 0, *[1] * 5]}, "row 1 has weight 0"),
        ({"must_link": [(1, 2)], "weights": [1, 0, *[1] * 5]}, "row 1 has weight 0"),
        ({"min_size": 2, "method": "dp"}, "method='dp' cannot honour min_size"),
        ({"must_link": [(0, 1)], "method": "compact"}, "method='compact' cannot honour must_link"),
        ({"max_size": 5, "method": "dp-heuristic"}, "cannot honour max_size"),
        ({"max_size": 5, "pricer": "miqp"}, "pricer='miqp' cannot honour"),
        ({"min_size": 2, "pricer": Midpoints()}, "pricer=Midpoints cannot honour"),
    ],
)
def test_an_error_names_its_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        bnp.solve(LINE, **{"n_clusters": 2} | options)


def test_the_proximal_master_keeps_to_k_centres_when_sigma_is_negative():
    """A least size makes one more cluster cost more here."""
    points = np.repeat([[0.0, 0], [9, 0]], [22, 8], axis=0) + np.random.default_rng(0).normal(
        size=(30, 2)
    )
    with with_params("bounders", rounds_to_finish_by_simplex=1):
        bound = bnp.lower_bound(points, 3, min_size=10, master="proximal", gap=1e-3)
    assert bound.sigma < 0
    assert bound.value >= 0.99 * bnp.lower_bound(points, 3, min_size=10, master="simplex").value


@pytest.mark.parametrize("cost", [0, 2, 1e18])
def test_linked_rows_share_their_dual_whatever_the_outlier_costs(cost):
    points, costs = [0, 1, 2, 10, 11, 13], [cost, 1, 1, 1, cost, 1]
    bound = bnp.lower_bound(points, 2, 1, outlier_costs=costs, must_link=[(0, 1)])
    limits = truth.subset_costs(points, must_link=[(0, 1)])
    assert (truth.subsets(6) @ bound.pi - bound.sigma <= limits).all()
    assert bound.pi.min() >= 0


@slow
def test_the_sdp_goes_on_once_too_few_rows_are_left_to_pass_max_size():
    options = {
        "n_clusters": 1,
        "n_outliers": 3,
        "outlier_costs": np.array([3, 1, 1, 1, 3, 1, 3, 1]),
    }
    assert check(
        np.array([0, 1, 1001, 1000, 0, 1, 1000, 0]), options | {"max_size": 7}, 1e-4, method="sdp"
    )


def test_outliers_that_fit_only_within_a_tolerance_do_not_fit():
    points, costs = np.arange(30.0), [1, 1] + [1e-9] * 28
    with pytest.raises(ValueError, match="cannot be met"):
        bnp.solve(points, 1, 1, outlier_costs=costs, cannot_link=[(0, 1)], max_size=25)
    result = bnp.solve(
        points,
        1,
        1 + 4.5e-9,
        outlier_costs=costs,
        cannot_link=[(0, 1)],
        max_size=25,
        method="heuristic",
    )
    assert len(result.outliers) == 5


@slow
def test_medoids_are_counted_in_balls_of_sites():
    points = np.repeat([[0.0, 0], [9, 0]], [30, 30], axis=0) + np.random.default_rng(0).normal(
        size=(60, 2)
    )
    options = {"center": "medoid", "metric": "euclidean", "max_size": 20}
    result = bnp.solve(points, 3, **options)
    matrix = truth.distances(points, "euclidean")
    costs = (
        np.repeat(matrix[:, list(three)], 20, axis=1)
        for three in itertools.combinations(range(60), 3)
    )
    near = (cost for cost in costs if cost.min(axis=1).sum() < result.objective)
    optimum = min(cost[linear_sum_assignment(cost)].sum() for cost in near)
    assert result.lower_bound <= optimum == pytest.approx(result.objective, rel=1e-4)
    assert any(step.medoids for path, *_ in result._record.leaves for step in path)
    assert bnp.verify(result, points)


def test_a_table_that_a_limit_cuts_short_does_not_blame_the_rules(monkeypatch):
    monkeypatch.setattr("bnp.solvers.methods._SECONDS_FOR_ANY", 0.0)
    with pytest.raises(ValueError, match="time limit was reached before any clustering"):
        bnp.tradeoff(LINE, [1, 2], 0, cannot_link=TRIANGLE, time_limit=0)
    with pytest.raises(ValueError, match="cannot be met"):
        bnp.tradeoff(LINE, [2, 3], 0, max_size=2)


@slow
def test_a_large_cluster_takes_the_medoid_that_pricing_found():
    points = 1.0 * np.random.default_rng(0).integers(0, 2, (2400, 40))
    result = bnp.solve(points, 1, center="medoid", metric="hamming", must_link=[(0, 1)])
    best = np.abs(points - points.mean(axis=0)).mean(axis=1).min() * len(points)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best))


def test_a_gap_that_regions_cannot_close_is_split_on_points():
    points = np.array(
        [
            [-0.24, -1.98],
            [0.29, -1.08],
            [2.29, 0.23],
            [-0.84, 0.12],
            [0.52, -1.07],
            [-1.16, 0.57],
            [2.91, 0.02],
            [0.2, 0.83],
            [0.38, -0.68],
        ]
    )
    costs = np.array([1, 1 / 3, 0.5 + 1e-9, 1e-9, 0, 0.5 + 1e-9, 0.5, 0.5, 0.5])
    options = {"n_clusters": 3, "n_outliers": 2, "outlier_costs": costs, "min_size": 2}
    apart = [(7, 3), (6, 2), (6, 4), (5, 3), (8, 3), (1, 3)]
    assert check(
        points,
        options | {"must_link": [(1, 2), (6, 3)], "cannot_link": apart},
        1e-6,
        node_limit=300,
    )
