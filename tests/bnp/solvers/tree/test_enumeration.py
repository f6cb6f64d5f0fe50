"""Branch-and-price against enumeration."""

import itertools

import numpy as np
import pytest

import bnp
from bnp.params import BranchingParams
from bnp.problem import plain_node
from bnp.solvers.tree.leaves import Leaves
from bnp.solvers.tree.region_rule import region_candidates
from master.interface import Fractional
from master.node import Duals
from pricing.decisions import Decisions
from pricing.exact import PRICERS, price_exactly
from pricing.subproblem import PricerResult
from tests import truth
from tests.support import (
    FULL,
    assert_is_optimal,
    instances_with_a_root_gap,
    make_problem,
    random_instance,
    slow,
    with_params,
)

MASTERS = ["simplex", "proximal"]
BRANCHINGS = ["ryan-foster", "region", "auto"]
# The MIQP pricer is ten times slower than the others, so by default it takes a share.
MIQP_EVERY = 1 if FULL else 5
pytestmark = pytest.mark.usefixtures("no_local_search")


def rules_for(pricer, number):
    """`auto` only mixes the other two, and MIQP is slow in each cell of the regions."""
    n_rules = 1 if pricer == "miqp" else 2
    return BRANCHINGS[: n_rules + (number % (3 * MIQP_EVERY if pricer == "miqp" else 5) == 0)]


def solve_every_way(number, points, options, optimum):
    """Check each master with each pricer and each rule, and return the greatest depth."""
    pricers = ["spatial"] + ["interval"] * (points.shape[1] == 1)
    if number % MIQP_EVERY == 0:
        pricers.append("miqp")
    depths = []
    for master, pricer in itertools.product(MASTERS, pricers):
        for branching in rules_for(pricer, number):
            parts = {"master": master, "pricer": pricer, "branching": branching}
            result = bnp.solve(points, **options, **parts, gap=1e-7)
            assert_is_optimal(result, points, options, optimum)
            depths.append(result.stats.depth)
            if result.stats.nodes <= 1:  # the rule played no part
                break
    return max(depths)


@pytest.mark.parametrize("batch", range(8 if FULL else 1))
def test_every_master_and_pricer_on_random_instances(batch):
    for seed in range(30 * batch, 30 * batch + 30):
        points, options = random_instance(seed)
        solve_every_way(seed, points, options, truth.optimum(points, **options))


@pytest.mark.parametrize("batch", range(1, 5 if FULL else 2))
def test_every_master_and_pricer_where_the_root_has_a_gap(batch):
    cases = instances_with_a_root_gap(15 if FULL else 5, 10_000 * batch)
    depths = [solve_every_way(number, *case) for number, case in enumerate(cases)]
    assert max(depths) >= 3


@pytest.mark.parametrize("master", MASTERS)
@pytest.mark.parametrize("branching", ["ryan-foster", "region"])
def test_medoids(master, branching):
    depths = []
    for seed in range(100 if FULL else 25):
        points, options = random_instance(seed)
        options["center"] = "medoid"
        result = bnp.solve(points, **options, master=master, branching=branching, gap=1e-7)
        assert_is_optimal(result, points, options, truth.optimum(points, **options))
        assert (points[result.medoids] == result.centers).all()
        assert result.labels[result.medoids].tolist() == list(range(len(result.centers)))
        depths.append(result.stats.depth)
    assert max(depths) >= 3


@pytest.mark.parametrize("master", MASTERS)
@slow
def test_regions_mix_with_other_decisions_and_hold_centres_on_their_faces(master, monkeypatch):
    """In a child, a centre that its region keeps from its centroid stands against a face."""
    split, mixed, on_a_face = Leaves.split, [], []

    def watched(leaves, leaf, branches):
        decisions = leaf.decisions
        mixed.append(decisions.counts and len(decisions.counts) < leaf.depth)
        return split(leaves, leaf, branches)

    def pricing(*arguments):
        priced = price_exactly(*arguments)
        faces = np.concatenate(priced.subproblem.region_duals[:2])[:, None]
        on_a_face.append((np.abs(priced.centres - faces) < 1e-12).any())
        return priced

    monkeypatch.setattr(Leaves, "split", watched)
    monkeypatch.setattr("master.schedule.price_exactly", pricing)
    for points, options, optimum in instances_with_a_root_gap(15):
        result = bnp.solve(points, **options, master=master, branching="region", gap=1e-7)
        assert_is_optimal(result, points, options, optimum)
    assert any(mixed)
    assert any(on_a_face)


@pytest.mark.parametrize("branching", BRANCHINGS)
def test_strong_branching_as_on_larger_data_and_threads_change_nothing(branching):
    for points, options, optimum in instances_with_a_root_gap(4, 20_000):
        parts = {"master": "proximal", "branching": branching, "gap": 1e-7}
        with with_params("branching", fewest_items_for_strong_branching=0):
            one, two = (bnp.solve(points, **options, **parts, threads=n) for n in (1, 2))
        assert_is_optimal(one, points, options, optimum)
        assert (one.lower_bound, one.stats.rounds) == (two.lower_bound, two.stats.rounds)


def test_a_column_that_loses_a_dropped_point_gets_a_new_centre():
    """With its old centre, an integral solution rounds to a worse one, and a gap remains."""
    result = bnp.solve(
        [-2, 1, 1, -2, 2, -1, 2, 2, -1],
        n_clusters=2,
        n_outliers=3,
        weights=[5, 4, 5, 4, 4, 4, 6, 1, 5],
        outlier_costs=[1, 3, 1, 2, 1, 2, 2, 3, 2],
        master="simplex",
        pricer="spatial",
        gap=1e-7,
    )
    assert (result.status, result.objective) == ("optimal", pytest.approx(4.95))


def test_without_scips_lp_as_on_large_data():
    for points, options, optimum in instances_with_a_root_gap(20):
        with with_params("search", most_points_for_lp=0):
            result = bnp.solve(points, **options, master="proximal", gap=1e-7)
        assert_is_optimal(result, points, options, optimum)


@pytest.mark.parametrize("master", [*MASTERS, "textbook"])
def test_farkas_pricing_proves_a_node_infeasible(master, monkeypatch):
    """One cluster cannot hold two points that are apart, when neither may be an outlier."""
    split, made = Leaves.split, []

    def with_an_empty_child(leaves, leaf, branches):
        empty = [Decisions(apart=((0, 1),), kept=(0, 1))] if leaf is leaves.root else []
        children = split(leaves, leaf, branches + empty)
        made.extend(children)
        return children

    monkeypatch.setattr(Leaves, "split", with_an_empty_child)
    points = [0, 1, 2, 30, 40]
    options = {"n_clusters": 1, "n_outliers": 3, "outlier_costs": [3, 2, 2, 2, 2]}
    result = bnp.solve(points, **options, master=master, gap=1e-7)
    assert_is_optimal(result, points, options, truth.optimum(points, **options))
    assert np.inf in [leaf.bound for leaf in made]


def test_a_leaf_keeps_the_decisions_of_all_its_ancestors():
    def proving(bound):
        return Duals(np.zeros(4), 0.0, np.zeros(0), 0.0, bound)

    leaves = Leaves()
    leaves.root.record(proving(5.0))
    leaf, other = leaves.split(leaves.root, [Decisions(kept=(0,)), Decisions(dropped=(0,))])
    (leaf,) = leaves.split(leaf, [Decisions(apart=((1, 2),))])
    (leaf,) = leaves.split(leaf, [Decisions(apart=((2, 3),))])
    assert (leaf.depth, leaf.decisions) == (3, Decisions(apart=((1, 2), (2, 3)), kept=(0,)))

    assert (leaf.bound, leaf.proved_at) == (5.0, 0)
    leaf.record(proving(9.0))
    other.record(proving(7.0))
    leaves.close(other)
    assert leaves.bound == 7.0


def test_regions_in_many_dimensions_bound_few_axes():
    """Each face multiplies the cells that pricing must search."""
    rng = np.random.default_rng(0)
    node = plain_node(make_problem(rng.normal(size=(30, 40)), 2), Decisions())
    members = rng.random((4, 30)) < 0.5
    solution = Fractional(
        rng.normal(size=(4, 40)), np.full(4, 0.5), lambda: (np.zeros(30), 0), lambda: members
    )
    splits = [
        candidate.split for candidate in region_candidates(node, solution, BranchingParams(), rng)
    ]
    assert splits
    for split in splits:
        assert np.isfinite(split.high).sum() <= 3
        count = (
            0.5 * ((split.low <= solution.centres) & (solution.centres < split.high)).all(1).sum()
        )
        assert split.count < count < split.count + 1


def test_a_master_whose_estimate_stays_infinite_sets_a_real_target():
    """The difference of two such estimates is a NaN, which must not reach pricing's tolerance."""
    points, options = random_instance(6834)
    result = bnp.solve(points, **options, master="simplex")
    assert_is_optimal(result, points, options, truth.optimum(points, **options), gap=1e-4)


def test_a_bound_that_a_known_clustering_refutes_is_an_error(monkeypatch):
    monkeypatch.setitem(PRICERS, "spatial", lambda *_: PricerResult(np.zeros((0, 2)), 0.0))
    with pytest.raises(ValueError, match="false bound"):
        bnp.solve(np.random.default_rng(0).normal(size=(40, 2)), 3)
