"""`bnp.tradeoff` against enumeration, row by row."""

import signal

import numpy as np
import pytest

import bnp
from bnp.api import tradeoff_rows as table_module
from tests import truth
from tests.support import FULL, StopAfter, random_instance


def optimum_of(row, points, options):
    return truth.optimum(points, row.n_clusters, row.n_outliers, **options)


def without_k_and_m(seed, dimension):
    points, options = random_instance(seed, dimension, max_points=8)
    return points, {key: options[key] for key in options.keys() - {"n_clusters", "n_outliers"}}


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize("center", ["mean", "medoid"])
def test_every_row_is_the_optimum(dimension, center):
    for seed in range(12 if FULL else 4):
        points, options = without_k_and_m(seed, dimension)
        options["center"] = center
        table = bnp.tradeoff(points, [3, 1, 2], 3, **options, gap=1e-7)
        assert [row[:2] for row in table.tolist()] == [(k, m) for k in (1, 2, 3) for m in range(4)]
        for row in table:
            optimum = optimum_of(row, points, options)
            assert row.status == "optimal"
            assert row.objective == pytest.approx(optimum, rel=1e-7)
            assert row.lower_bound <= optimum * (1 + 1e-14)


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize("limit", [{"time_limit": 0}, {"node_limit": 0}, {"method": "heuristic"}])
def test_a_table_cut_short_is_complete_and_true(dimension, limit):
    points, options = without_k_and_m(1, dimension)
    table = bnp.tradeoff(points, [2, 3], 2, **options, **limit)
    assert len(table) == 6
    for row in table:
        optimum = optimum_of(row, points, options)
        assert (
            row.lower_bound <= optimum * (1 + 1e-14) <= row.objective * (1 + 1e-12) < float("inf")
        )
        assert row.status != "optimal" or row.objective <= optimum * (1 + 1e-4)


def test_a_line_takes_one_programme(monkeypatch):
    monkeypatch.delattr(table_module, "run_method")
    table = bnp.tradeoff([0, 1, 2, 10, 11, 12, 99], [2, 50], [0, 2])
    assert table.dtype.names == ("n_clusters", "n_outliers", "objective", "lower_bound", "status")
    assert table.objective.tolist() == pytest.approx([154, 2.5, 0, 0])


def test_each_solve_starts_from_its_neighbour(monkeypatch):
    run_method, seen = table_module.run_method, []

    def spy(problem, hints, run):
        seen.append((hints.init is not None, hints.pi is not None))
        return run_method(problem, hints, run)

    monkeypatch.setattr(table_module, "run_method", spy)
    bnp.tradeoff(random_instance(1, dimension=2)[0], [1, 2], 1)
    assert seen == [(False, False), *[(True, True)] * 3]


def solving_only(monkeypatch, n_solves):
    """Press Ctrl-C once so many rows are solved, and return the K and M of each."""
    run_method, seen = table_module.run_method, []

    def spy(problem, hints, run):
        outcome = run_method(problem, hints, run)
        seen.append((problem.n_clusters, problem.budget))
        if len(seen) == n_solves:
            signal.raise_signal(signal.SIGINT)
        return outcome

    monkeypatch.setattr(table_module, "run_method", spy)
    return seen


def test_a_few_rows_come_first_and_the_others_take_their_centres(monkeypatch):
    points, seen = np.random.default_rng(0).normal(size=(200, 2)), solving_only(monkeypatch, 6)
    table = bnp.tradeoff(points, [2, 3], 20)
    assert seen == [(2, 0), (3, 0), (2, 20), (3, 20), (2, 10), (3, 10)]
    assert (np.diff(table.objective.reshape(2, -1)) < 0).all()
    for row in table[3::10]:
        best = bnp.solve(points, row.n_clusters, row.n_outliers)
        assert 0 < row.lower_bound <= best.objective
        assert best.lower_bound <= row.objective <= 1.03 * best.objective


@pytest.mark.parametrize("seed", range(120 if FULL else 8))
def test_a_row_from_a_neighbour_costs_no_less_than_its_optimum(monkeypatch, seed):
    points, options = random_instance(seed, dimension=2)
    options = {name: options.get(name) for name in ("weights", "outlier_costs")}
    options |= [{}, {"min_size": 3}, {"must_link": [(0, 1), (2, 5)]}, {"max_size": 5}][seed % 4]
    options |= [{}, {}, {"center": "medoid", "metric": "manhattan"}][seed % 3]
    options["weights"] = None if options["weights"] is None else options["weights"] + 0.5
    total = len(points) if options["outlier_costs"] is None else sum(options["outlier_costs"])
    solving_only(monkeypatch, 1)
    for row in bnp.tradeoff(
        points, [2, 3][: 2 - ("min_size" in options)], int(total / 2), **options
    ):
        optimum = truth.optimum(points, row.n_clusters, row.n_outliers, **options)
        assert row.lower_bound <= optimum * (1 + 1e-12) <= row.objective * (1 + 1e-11) < np.inf


def test_time_that_is_left_goes_to_the_open_rows(monkeypatch):
    share, deadlines = table_module.Share, iter([StopAfter(0)])
    monkeypatch.setattr(table_module, "Share", lambda *given: next(deadlines, share(*given)))
    table = bnp.tradeoff(random_instance(1, dimension=2)[0], [1, 2], 1, time_limit=3600)
    assert table.status.tolist() == ["optimal"] * 4


def test_a_neighbour_on_another_scale_does_not_mislead():
    table = bnp.tradeoff([[0, 0], [1, 0], [0, 2], [1e10, 1e10]], 1, 1, master="proximal")
    assert table.status.tolist() == ["optimal"] * 2
    assert table.objective[1] == pytest.approx(10 / 3)


def test_fractional_budgets_go_with_outlier_costs():
    table = bnp.tradeoff([0, 1, 9], 1, [0.25, 0.5], outlier_costs=[1, 1, 0.5])
    assert table.n_outliers.tolist() == [0.25, 0.5]
    assert table.objective.tolist() == pytest.approx([146 / 3, 0.5])


@pytest.mark.parametrize(
    ("n_clusters", "max_outliers", "message"),
    [
        ([], 1, "n_clusters is an empty list"),
        ([2, 0], 1, "n_clusters must be at least 1"),
        (2, 4, "max_outliers allows every point"),
        (2, [0, -1], "max_outliers must be at least 0"),
        (2, [0, 1.5], "max_outliers must be a whole number"),
        (2, "2", "max_outliers must be a number"),
    ],
)
def test_bad_input(n_clusters, max_outliers, message):
    with pytest.raises(ValueError, match=message):
        bnp.tradeoff([0, 1, 2, 3], n_clusters, max_outliers)
