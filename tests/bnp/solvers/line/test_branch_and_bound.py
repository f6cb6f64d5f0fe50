"""Each part of the fast programme by itself, since on easy problems one part hides another."""

import itertools
import math

import numpy as np
import pytest

from bnp.solvers.line import branch_and_bound, lagrangian, pareto_fronts
from bnp.solvers.line.bellman import WORK_PER_STEP, cluster_transition, empty_minima
from bnp.solvers.line.boundary_region import BoundaryRegion
from bnp.solvers.line.grid import make_grid
from bnp.solvers.line.interval_lloyd import count_kept, fit_all
from bnp.solvers.line.lagrangian import LagrangianRelaxation
from bnp.solvers.line.pareto_fronts import CountLimits, TooMuchWork, count_outliers
from bnp.solvers.line.reference import interval_programme
from bnp.solvers.line.segment_costs import COST_ERROR, fit, make_line
from pricing.execution import Deadline
from tests import truth
from tests.bnp.solvers.line.instances import SHAPES, WEIGHTS

NEVER = Deadline()


def sorted_line(shape, seed, n_points, medoids):
    x = np.sort(SHAPES[shape](np.random.default_rng(seed), n_points))
    return make_line(x, np.ones(n_points), medoids)


def optimum_of(line, n_clusters, n_outliers):
    return interval_programme(line.x, n_clusters, n_outliers, medoids=line.medoids)[0]


def tied_line(seed, medoids):
    """Groups of equal points, of which the budget usually takes one in part."""
    rng = np.random.default_rng(seed)
    x = np.sort(rng.choice(30, 10, replace=False)).repeat(rng.integers(1, 9, 10)).astype(float)
    return make_line(x, np.ones(len(x)), medoids)


@pytest.mark.parametrize("center", ["mean", "medoid"])
@pytest.mark.parametrize("shape", SHAPES)
def test_costs_are_within_their_allowance_of_exact_arithmetic(shape, center):
    rng = np.random.default_rng(0)
    x, weights = np.sort(SHAPES[shape](rng, 45)), WEIGHTS["sixteen decades"](rng, 45)
    line = make_line(x, weights, center == "medoid")
    for start, stop in [(0, 45), (1, 44), (7, 9), (16, 32), (19, 20)]:
        exact = truth.cost_of(x[start:stop], [0] * (stop - start), weights[start:stop], center)
        assert abs(fit(line, start, stop)[0] - exact) <= COST_ERROR * exact


@pytest.mark.parametrize("medoids", [False, True])
@pytest.mark.parametrize("shape", ["normal", "ties", "heavy tails", "far groups"])
def test_no_grid_or_multiplier_discards_a_clustering_under_the_cutoff(shape, medoids):
    n_points, n_outliers = 14, 3
    for seed in range(8):
        rng, line = np.random.default_rng(seed), sorted_line(shape, seed, n_points, medoids)
        every = map(np.array, itertools.combinations_with_replacement(range(n_points + 1), 4))
        feasible = [b for b in every if count_kept(b) >= n_points - n_outliers]
        costs = np.array([fit_all(line, boundaries)[0] for boundaries in feasible])
        cutoff, multiplier = np.sort(costs)[8] * 1.001 + 1e-9, rng.random() * costs.min()

        region = BoundaryRegion.whole(n_points, 2, n_outliers)
        cuts = np.unique([*region.lows, *region.highs, *rng.integers(0, n_points, seed)])
        relaxation = LagrangianRelaxation(make_grid(line, cuts, NEVER), region, n_outliers, NEVER)
        assert relaxation.shortest_path(multiplier).bound <= costs.min()
        left = relaxation.prune(multiplier, cutoff)
        for boundaries in itertools.compress(feasible, costs < cutoff):
            for layer, position in enumerate(boundaries, 1):
                assert any(
                    (left.layers == layer) & (left.lows <= position) & (position <= left.highs)
                )


@pytest.mark.parametrize("medoids", [False, True])
@pytest.mark.parametrize("seed", range(25))
def test_counting_alone_finds_the_optimum(seed, medoids):
    line = tied_line(seed, medoids)
    n_points, n_clusters, n_outliers = len(line.x), 1 + seed % 4, 1 + seed % 11
    optimum = optimum_of(line, n_clusters, n_outliers)
    region = BoundaryRegion.whole(n_points, n_clusters, n_outliers)
    grid = make_grid(line, region.cuts_at(np.flatnonzero(np.diff(line.x)) + 1), NEVER)

    def count(cutoff, work=10**9):
        limits = CountLimits(n_outliers, seed / 5, cutoff, work)
        return count_outliers(LagrangianRelaxation(grid, region, n_outliers, NEVER), limits)

    bound, boundaries = count(1.5 * optimum)
    assert optimum * (1 - 1e-10) <= bound <= optimum
    assert count_kept(boundaries) >= n_points - n_outliers
    assert fit_all(line, boundaries)[0] == pytest.approx(optimum, rel=1e-10)
    assert count(0.999 * optimum) == (math.inf, None)
    with pytest.raises(TooMuchWork):
        count(1.5 * optimum, work=1)


@pytest.mark.parametrize(
    "limits",
    [
        {"_COUNTING_WORK": 1000, "_RETRY_WORK": 10**15},
        {"_COUNTING_WORK": 0, "_RETRY_WORK": 0},
        {"_MAX_CUTS": 16},
        {"_MAX_NODES": 150},
    ],
    ids=["mostly splitting", "retrying the first split", "few cuts", "few nodes"],
)
def test_the_optimum_does_not_depend_on_the_limits(monkeypatch, limits):
    for name, value in limits.items():
        monkeypatch.setattr(branch_and_bound, name, value)
    for seed in range(12):
        medoids, n_outliers = seed % 3 == 0, seed
        line = tied_line(seed, medoids) if seed % 2 else sorted_line("groups", seed, 70, medoids)
        run = branch_and_bound.BranchAndBound(line, 3, n_outliers, NEVER)
        run.run()
        optimum = optimum_of(line, 3, n_outliers)
        assert run.finished
        assert run.incumbent.cost == pytest.approx(optimum, rel=1e-10)
        assert optimum * (1 - 1e-9) <= run.lower_bound <= optimum


def test_a_layer_is_filled_in_calls_of_bounded_work():
    """Each source's value swamps the costs, so all of them tie and the work is quadratic."""
    n_points = 6000
    line = make_line(np.arange(float(n_points)), np.ones(n_points), False)
    grid, nodes = make_grid(line, np.arange(n_points + 1), NEVER), 2 * np.arange(n_points + 1)
    values, minima, n_done, works = np.full(len(nodes), 1e30), empty_minima(len(nodes)), 0, []
    minima.reached[:] = np.nan
    while n_done < len(nodes):
        n_done, work = cluster_transition(grid, nodes, values, nodes, minima, n_done)
        works.append(work)
    assert len(works) > 2
    assert max(works) <= WORK_PER_STEP + 2 * n_points
    assert minima.reached == pytest.approx(values, rel=1e-14)


@pytest.mark.parametrize("seed", range(4))
def test_sweeps_and_counts_go_on_from_the_middle_of_a_layer(monkeypatch, seed):
    line = tied_line(seed, seed % 2 == 1)
    region = BoundaryRegion.whole(len(line.x), 3, 5)
    grid = make_grid(line, region.cuts_at(np.flatnonzero(np.diff(line.x)) + 1), NEVER)

    def sweep_and_count():
        relaxation = LagrangianRelaxation(grid, region, 5, NEVER)
        bound, boundaries = count_outliers(relaxation, CountLimits(5, 2.0, math.inf, 10**9))
        return relaxation.forward_pass(2.0).tolist(), bound, boundaries.tolist(), relaxation.work

    expected = sweep_and_count()
    # Compiled code keeps the allowance that it was built with.
    monkeypatch.setattr("bnp.solvers.line.bellman.WORK_PER_STEP", 1)
    for module, name in ((lagrangian, "_advance"), (pareto_fronts, "_extend_groups")):
        monkeypatch.setattr(module, name, getattr(module, name).py_func)
        monkeypatch.setattr(module, "cluster_transition", cluster_transition.py_func)
    with np.errstate(invalid="ignore"):
        assert sweep_and_count() == expected


def test_a_slow_search_settles_for_the_gap_it_was_given(monkeypatch):
    line = sorted_line("normal", 0, 5000, False)
    exact = branch_and_bound.BranchAndBound(line, 5, 100, NEVER)
    exact.run(gap=0.05)
    assert exact.lower_bound >= exact.incumbent.cost * (1 - 1e-9)

    monkeypatch.setattr(branch_and_bound, "_EXACT_WORK_LIMIT", 0)
    hasty = branch_and_bound.BranchAndBound(line, 5, 100, NEVER)
    hasty.run(gap=0.05)
    assert hasty.finished
    assert 0.95 * hasty.incumbent.cost <= hasty.lower_bound < 0.99 * exact.incumbent.cost
