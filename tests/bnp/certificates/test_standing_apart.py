"""A bug that is planted in the solver, and stays there while `verify` runs, must not pass."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bnp
from bnp import problem
from bnp.inputs import data, exact, rows
from pricing.metrics import Metric
from pricing.rules import Rules
from tests.bnp.certificates.harness import CLOUD, subjects

SQUARE = [[0, 0], [0, 1], [9, 0], [9, 1]]
PLACES = 20 + 10 * CLOUD


def plant(monkeypatch, owner, name, spoil):
    """Make a function return `spoil` of what it should."""
    sound = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given, **named: spoil(sound(*given, **named)))


def refusals(X, n_clusters=2, **options):
    result = bnp.solve(X, n_clusters, **options)
    known = {name: options[name] for name in options.keys() - {"center", "n_outliers"}}
    return subjects(bnp.verify(result, X, **known).failed)


@pytest.mark.parametrize(
    "metric", ["euclidean", "manhattan", "haversine", "canberra", "precomputed"]
)
def test_a_bug_in_the_metric(monkeypatch, metric):
    X = np.abs(PLACES[:, :1] - PLACES[:, 0]) if metric == "precomputed" else PLACES
    plant(monkeypatch, Metric, "between", lambda distances: distances * (1 + 1e-6))
    assert "objective" in refusals(X, center="medoid", metric=metric)


@pytest.mark.parametrize("metric", ["cosine", "haversine", "seuclidean", "mahalanobis"])
def test_a_bug_in_the_embedding(monkeypatch, metric):
    plant(monkeypatch, Metric, "embed", lambda points: points * (1 - 1e-6))
    assert refusals(PLACES, center="medoid", metric=metric)


def test_a_bug_in_distances_that_the_clustering_does_not_use(monkeypatch):
    plant(monkeypatch, Metric, "between", lambda found: np.where(found > 5, 2 * found, found))
    assert refusals(SQUARE, center="medoid", metric="euclidean") == ["lower bound"]


@pytest.mark.parametrize("center", ["mean", "medoid"])
def test_a_bug_in_the_cost(monkeypatch, center):
    plant(monkeypatch, problem, "_fit", lambda fit: (*fit[:2], fit[2] * (1 + 1e-6)))
    plant(monkeypatch, problem, "fit_medoids", lambda fit: (fit[0], fit[1] * (1 + 1e-6)))
    assert "objective" in refusals(CLOUD, center=center)


@pytest.mark.parametrize(
    "rule", [{"max_size": 2}, {"min_size": 2}, {"must_link": [(0, 3)]}, {"cannot_link": [(0, 1)]}]
)
def test_a_bug_in_the_check_of_the_rules(monkeypatch, rule):
    monkeypatch.setattr(Rules, "broken_by", lambda *_: "")
    X = [[0, 0], [0, 1], [1, 0], [9, 9]]
    plain, result = bnp.solve(X, 2), bnp.solve(X, 2, **rule, method="heuristic")
    fields = {name: getattr(plain, name) for name in ("labels", "centers", "objective")}
    assert subjects(bnp.verify(replace(result, **fields), X).failed) == ["rules"]


def test_a_bug_that_loses_the_rules(monkeypatch):
    monkeypatch.setattr(data, "read_rules", lambda *_: Rules())
    assert refusals(SQUARE, must_link=[(0, 2)]) == ["rules"]


def test_a_bug_in_the_budget(monkeypatch):
    monkeypatch.setattr(problem.Problem, "spendable", property(lambda self: self.budget + 1))
    assert "outliers" in refusals(CLOUD, n_outliers=2)


def test_a_bug_that_rounds_large_integers(monkeypatch):
    monkeypatch.setattr(rows, "as_exact", lambda _, values: exact.Exact(values))
    times = pd.DataFrame({"t": 17 * 10**17 + np.array([0, 60, 120, 600, 660, 780]), "v": 0.0})
    assert "objective" in refusals(times)


def test_a_bug_that_takes_the_longitude_for_the_latitude(monkeypatch):
    monkeypatch.setattr(rows, "globe_columns", lambda _: ([0, 1], []))
    places = pd.DataFrame(PLACES, columns=["lon", "lat"])
    assert refusals(places, center="medoid", metric="haversine") == ["data"]


def test_centres_on_the_globe_must_have_the_order_of_the_columns():
    result = bnp.solve(PLACES, 2, center="medoid", metric="haversine")
    turned = replace(result, centers=result.centers[:, ::-1])
    assert subjects(bnp.verify(turned, PLACES).failed) == ["centers"]


def test_the_verdict_states_the_problem():
    verdict = bnp.verify(bnp.solve(SQUARE, 2, must_link=[(0, 2), (1, 3)], max_size=3), SQUARE)
    stated = "K = 2, M = 0, center = mean, metric = sqeuclidean, max_size = 3"
    assert verdict.problem == f"{stated}, must_link = [(0, 2), (1, 3)]"
    assert str(verdict).startswith(f"Problem: {verdict.problem}\n")
    result = bnp.solve(SQUARE, 2, 1, center="medoid", metric="hamming")
    stated = "K = 2, M = 1, center = medoid, metric = hamming, no rules"
    assert bnp.verify(result, SQUARE).problem == stated


@pytest.mark.parametrize("names", [("manhattan", "cityblock"), ("euclidean", "minkowski")])
def test_two_names_of_one_metric_are_the_same(names):
    result = bnp.solve(CLOUD, 2, center="medoid", metric=names[0])
    assert bnp.verify(result, CLOUD, metric=names[1])
    assert not bnp.verify(result, CLOUD, metric="chebyshev")
