"""Known optima: the tiny hard cases, and public data sets."""

import csv

import pytest

import bnp
from tests.support import DATA, assert_is_optimal, case_options, hard_cases, load, needs_data

pytestmark = needs_data


@pytest.mark.parametrize("case", hard_cases(), ids=lambda case: case["name"])
@pytest.mark.parametrize("choice", [{}, {"method": "bnp"}, {"master": "proximal"}], ids=str)
def test_hard_cases(case, choice):
    points, options = case["points"], case_options(case)
    result = bnp.solve(points, **options, **choice, gap=1e-7)
    assert_is_optimal(result, points, options, case["optimum"])
    if "lp_bound" in case:
        bound = bnp.lower_bound(points, **options, master=choice.get("master", "auto"), gap=1e-7)
        assert bound.converged
        assert bound.value == pytest.approx(case["lp_bound"], rel=1e-7)


@pytest.mark.parametrize("name", ["ruspini.csv", "iris_fisher.csv"])
@pytest.mark.parametrize("n_clusters", range(2, 11))
def test_published_optima(name, n_clusters):
    rows = csv.DictReader((DATA / "benchmarks.csv").read_text().splitlines())
    wanted = ("published", name, str(n_clusters))
    (row,) = (row for row in rows if (row["suite"], row["file"], row["n_clusters"]) == wanted)
    result = bnp.solve(load(name), n_clusters)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(float(row["best_known"]), rel=1e-9)
    assert result.lower_bound <= float(row["best_known"])


def test_iris_with_outliers_closes_by_branching():
    result = bnp.solve(load("iris_fisher.csv"), 5, 8)
    assert (result.status, round(result.objective, 5)) == ("optimal", 36.90791)
    assert result.stats.nodes > 1


@pytest.mark.parametrize(
    ("name", "n_clusters", "n_outliers", "best_known"),
    [("pr2392.tsp", 10, 120, 4519286563), ("gr666.tsp", 10, 33, 139877.9984)],
)
def test_the_proximal_master_on_real_data(name, n_clusters, n_outliers, best_known):
    result = bnp.solve(load(name), n_clusters, n_outliers)
    assert (result.status, result.stats.master) == ("optimal", "proximal")
    assert result.lower_bound <= best_known
    assert result.objective == pytest.approx(best_known, rel=1e-4)


def test_medoids_cost_no_less_than_means():
    result = bnp.solve(load("gr666.tsp"), 10, 33, center="medoid")
    assert result.status == "optimal"
    assert result.lower_bound > 139877.9984


@pytest.mark.parametrize(
    ("name", "n_outliers", "optimum"),
    [("treering.csv", 399, 82.02598203), ("diamonds_price.csv", 2697, 5.160672064e10)],
)
def test_long_lines(name, n_outliers, optimum):
    result = bnp.solve(load(name), 3, n_outliers)
    assert (result.status, result.stats.method) == ("optimal", "dp")
    assert result.objective == pytest.approx(optimum, rel=1e-9)
