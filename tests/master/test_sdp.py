"""The SDP's cuts and proofs against every subset, and its bounds against enumeration."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bnp
from bnp.problem import tree_node
from master.interface import Context, Goal, NodeResult
from master.node import Duals, Multipliers
from master.params import SdpParams
from master.sdp.bounder import SemidefiniteBounder
from master.sdp.cuts import separate
from master.sdp.partition import depths, halve
from master.sdp.proof import LARGEST_PART, dual_matrix, duals_of_parts, part_of, proved_sigma
from master.sdp.symmetric import Subspace, Triangle
from pricing.decisions import Decisions
from pricing.execution import ONE_THREAD
from tests import truth
from tests.bnp.certificates.harness import data_of
from tests.support import (
    FULL,
    StopAfter,
    assert_is_feasible,
    assert_is_optimal,
    instances_with_a_root_gap,
    make_problem,
    random_decisions,
    random_instance,
    slow,
    with_params,
)

SMALL_PARTS = {"most_items_without_parts": 4, "smallest_part": 2}

# Double precision has kernels of its own, which take long to compile.
FINE_GAP = 1e-6 if FULL else 1e-4


def wide_instance(seed):
    """Up to 11 points in up to 30 dimensions, some with ties and some with copies."""
    rng = np.random.default_rng(seed)
    points, options = random_instance(seed, int(rng.choice([2, 3, 5, 12, 30])), max_points=11)
    if seed % 3 == 0:
        points[rng.integers(len(points), size=3)] = points[0]
    return points, options


@given(seed=st.integers(0, 10**6), decades=st.sampled_from([0, 4]))
def test_any_multipliers_bound_every_column_of_a_node(seed, decades):
    rng = np.random.default_rng(seed)
    points, weights = rng.normal(size=(8, 5)), 10 ** rng.uniform(-decades, decades, 8)
    decisions = replace(random_decisions(rng, 8), dropped=())
    node = tree_node(make_problem(points, 3, 2, weights), decisions)
    prices, parts, sigmas = node.cap(rng.exponential(5, len(node.items)), np.zeros(0)), [], []
    for chosen in np.array_split(rng.permutation(len(node.items)), rng.integers(1, 3)):
        # The cuts may name an item twice, or have padding in their middle.
        cuts = rng.integers([0, -1, -1, -1], len(chosen), (10, 4)).astype(np.int16)
        slack = rng.normal(size=len(chosen) * (len(chosen) + 1) // 2) + rng.choice([0, 1e9])
        mu = rng.exponential(rng.choice([1e-3, 1]), 10)
        parts.append(Multipliers(node.items.a_point[chosen], 0.0, slack, cuts, mu))
        matrix = dual_matrix(part_of(node, chosen), prices.pi[chosen], parts[-1])
        least, size = np.linalg.eigvalsh(matrix)[0], np.abs(matrix).max()
        assert proved_sigma(matrix, -least - 1e-6 * size) == np.inf
        sigmas.append(proved_sigma(matrix, max(-least, 0) + 1e-6 * size))

    gains = truth.subsets(8) @ node.items.spread(prices.pi) - truth.subset_costs(points, weights)
    sigma = duals_of_parts(node, prices, parts, sigmas).sigma
    assert gains[truth.obey(decisions, 8)].max() <= sigma < np.inf


def test_separation_finds_only_violated_cuts_and_none_at_a_clustering():
    rng, params = np.random.default_rng(0), SdpParams()
    factor = rng.random((40, 3)) ** 3
    matrix, cuts = factor @ factor.T, separate(factor, 1e-3, 1.0, params, rng, ONE_THREAD)
    assert {len(cut[cut >= 0]) for cut in cuts} >= {2, 3, 4}
    for apex, *others in (cut[cut >= 0] for cut in cuts):
        among = sum(matrix[pair] for pair in itertools.combinations(others, 2))
        assert matrix[apex, others].sum() > matrix[apex, apex] + among

    members = rng.integers(3, size=(40, 1)) == np.arange(3)
    assert not len(separate(members / members.sum(0) ** 0.5, 1e-3, 1.0, params, rng, ONE_THREAD))


@pytest.mark.parametrize("size", [20, 200, 600])
def test_the_subspace_finds_the_leading_eigenvalues(size):
    rng, triangle = np.random.default_rng(0), Triangle(size, ONE_THREAD)
    values = np.append([9, 7, 6], rng.uniform(-1, 1, size - 3))
    vectors = np.linalg.qr(rng.normal(size=(size, size))).Q
    matrix, lower = vectors * values @ vectors.T, np.zeros(triangle.n_entries, np.float32)
    for i, offset in enumerate(triangle.offsets):
        lower[offset : offset + i + 1] = np.append(matrix[i, :i], matrix[i, i] / 2)
    subspace = Subspace(triangle, np.eye(size, 3, dtype=np.float32), rng)
    for _ in range(4):
        subspace.update(lower, 10)
    assert subspace.refine(lower, 3, 4)[0] == pytest.approx([9, 7, 6], rel=1e-3)


def test_parts_are_even_and_have_nearly_the_same_means():
    rng = np.random.default_rng(0)
    offsets, groups = rng.normal(size=(4096, 3)), np.arange(4096) % 2
    numbers = halve(offsets, groups, 3)
    assert np.bincount(2 * numbers + groups).tolist() == [256] * 16
    for group in (0, 1):
        means = [offsets[(numbers == n) & (groups == group)].mean(axis=0) for n in range(8)]
        assert np.ptp(means, axis=0).max() < 0.05  # at random, about 0.2


@given(n_items=st.integers(1, 10**7), n_clusters=st.integers(1, 1000))
def test_parts_grow_and_stay_within_their_limit(n_items, n_clusters):
    levels = depths(n_items, n_clusters, SdpParams())
    assert levels == sorted(set(levels), reverse=True)
    assert n_items / 2 ** levels[-1] <= LARGEST_PART


@pytest.mark.usefixtures("no_local_search")
@pytest.mark.parametrize("first_seed", range(0, 400 if FULL else 40, 20))
def test_it_agrees_with_enumeration(first_seed):
    for seed in range(first_seed, first_seed + 20):
        points, options = wide_instance(seed)
        result = bnp.solve(points, **options, method="sdp", gap=FINE_GAP if seed % 2 else 1e-4)
        optimum = truth.optimum(points, **options)
        assert_is_optimal(result, points, options, optimum, gap=FINE_GAP if seed % 2 else 1e-4)
        assert bnp.verify(result, points, **data_of(options))


@pytest.mark.usefixtures("no_local_search")
@pytest.mark.parametrize("dimension", [2, 6, 30])
def test_branching_closes_a_root_that_has_a_gap(dimension):
    depths_reached = []
    for points, options, optimum in instances_with_a_root_gap(40 if FULL else 4, 0, dimension):
        result = bnp.solve(points, **options, method="sdp", gap=FINE_GAP)
        assert_is_optimal(result, points, options, optimum, gap=FINE_GAP)
        assert bnp.verify(result, points, **data_of(options))
        depths_reached.append(result.stats.depth)
    assert np.median(depths_reached) >= 1


@pytest.mark.parametrize("changes", [{}, SMALL_PARTS])
@pytest.mark.parametrize("seed", range(12 if FULL else 2))
def test_no_stop_gives_a_false_bound(seed, changes):
    rng = np.random.default_rng(seed)
    points, options = rng.normal(size=(11, 7)), {"n_clusters": 1 + seed % 2, "n_outliers": 2}
    optimum = truth.optimum(points, **options)
    points *= np.sqrt(11 / optimum)
    node, labels = tree_node(make_problem(points, **options), Decisions()), np.zeros(11, np.int64)
    params, bounds = SdpParams(**changes, steps_per_round=2), []
    for n_steps in range(80):
        context, goal = Context(1e-4, rng, StopAfter(n_steps)), Goal(0, 12, 12)
        bounder = SemidefiniteBounder(context, params, lambda: (points[:1], labels))
        for report in bounder.bound(node, None, goal):
            if isinstance(report, NodeResult):
                break
            if isinstance(report, Duals):
                pi = node.items.spread(report.pi)
                assert_is_feasible(pi, report.lam, report.sigma, points, options)
                bounds.append(report.bound)
    assert 5 < max(bounds) <= 11


@given(seed=st.integers(0, 10**6), changes=st.sampled_from([{}, SMALL_PARTS]))
def test_the_duals_of_lower_bound_are_feasible_for_every_subset(seed, changes):
    points, options = wide_instance(seed)
    with with_params("sdp", **changes):
        bound = bnp.lower_bound(points, **options, method="sdp")
    assert_is_feasible(bound.pi, bound.lam, bound.sigma, points, options)
    assert bound.value <= truth.optimum(points, **options)


@pytest.mark.parametrize("seed", range(20 if FULL else 3))
def test_parts_alone_give_a_true_bound_that_verifies(seed):
    points, options = np.random.default_rng(seed).normal(size=(12, 9)), {"n_clusters": 1}
    with with_params("sdp", **SMALL_PARTS, most_bytes=0, points_per_cluster=2):
        result = bnp.solve(points, **options, n_outliers=seed % 3, method="sdp")
    optimum = truth.optimum(points, **options, n_outliers=seed % 3)
    assert 0.4 * optimum < result.lower_bound <= optimum
    assert (result.status, "in 4 parts" in result.message) == ("feasible", True)
    assert bnp.verify(result, points)


def test_admm_does_not_diverge_on_small_clusters_of_unequal_weight():
    shares = []
    for seed in range(40 if FULL else 8):
        rng = np.random.default_rng(seed)
        points = rng.normal(size=(5, 2))[rng.integers(5, size=9)]
        options = {"n_clusters": 4, "weights": 10 ** rng.uniform(0, 1, 9), "min_size": 2}
        if optimum := truth.optimum(points, **options):
            shares.append(bnp.lower_bound(points, **options, method="sdp").value / optimum)
    assert 0.3 < np.quantile(shares, 0.2) <= max(shares) <= 1


def test_a_clustering_that_costs_nothing_may_turn_up_between_levels():
    points = [[1, 4], [-9, 4], [-1, 8], [-9, -8], [-1, 4], [-8, 8], [4, 0]]
    with with_params("sdp", **SMALL_PARTS):
        result = bnp.solve(points, 2, 21, outlier_costs=[1, 3, 6, 5, 7, 6, 7], method="sdp")
    assert (result.status, result.objective) == ("optimal", 0)


def blobs(n_points, dimension=12):
    rng = np.random.default_rng(0)
    return (
        rng.normal(size=(n_points, dimension)) + 2 * np.eye(3, dimension)[np.arange(n_points) % 3]
    )


@pytest.mark.parametrize("changes", [{}, {"most_items_without_parts": 100, "smallest_part": 60}])
def test_the_result_does_not_depend_on_the_threads(changes):
    with with_params("sdp", **changes):
        one, two = (bnp.solve(blobs(520), 3, 9, gap=0.004, threads=n) for n in (1, 2))
    assert (one.status, one.stats.method) == ("optimal", "sdp")
    assert (one.lower_bound, one.labels.tolist()) == (two.lower_bound, two.labels.tolist())


@pytest.mark.parametrize(("weight", "method"), [(1e3, "sdp"), (1e4, "auto"), (1e12, "auto")])
@slow
def test_a_few_heavy_points_leave_no_gap(weight, method):
    points, weights = np.random.default_rng(0).normal(size=(24, 12)), [weight] * 3 + [1] * 21
    result = bnp.solve(points, 3, 2, weights=weights, method=method)
    by_pricing = bnp.solve(points, 3, 2, weights=weights, method="bnp")
    assert result.status == by_pricing.status == "optimal"
    assert result.objective == pytest.approx(by_pricing.objective, rel=1e-4)
    assert bnp.lower_bound(points, 3, 2, weights=weights, method="bnp").converged


def test_it_refuses_medoids():
    with pytest.raises(ValueError, match="method='sdp' cannot prove medoids"):
        bnp.solve(blobs(9), 2, center="medoid", method="sdp")
