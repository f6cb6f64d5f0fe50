"""`bnp.certify` against enumeration, on labels as other tools write them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.cluster import KMeans

import bnp
from tests import truth
from tests.support import assert_is_sound, load, needs_data, random_instance

POINTS = [0, 1, 2, 10, 11, 12, 99]


@given(
    seed=st.integers(0, 10_000),
    center=st.sampled_from(["mean", "medoid"]),
    limit=st.sampled_from([{}, {}, {"time_limit": 0}, {"node_limit": 1}, {"method": "heuristic"}]),
)
def test_any_labelling_is_measured_truly(seed, center, limit):
    points, options = random_instance(seed, max_points=8)
    labels = np.random.default_rng(seed).integers(-1, options.pop("n_clusters"), len(points))
    labels[0] = 0
    del options["n_outliers"]
    found = bnp.certify(points, labels, center=center, gap=1e-7, **options, **limit)

    spent = options.get("outlier_costs", np.ones(len(points)))[labels < 0].sum()
    posed = {"n_clusters": len(set(labels) - {-1}), "n_outliers": spent, "center": center}
    optimum = truth.optimum(points, **posed, **options)
    cost = truth.cost_of(points, labels, options.get("weights"), center)
    assert (found.n_clusters, found.n_outliers) == (posed["n_clusters"], spent)
    assert found.objective == pytest.approx(cost, rel=1e-12)
    assert 0 <= found.lower_bound <= optimum * (1 + 1e-14)
    assert found.gap * cost == pytest.approx(cost - found.lower_bound, abs=1e-9)
    assert not found.is_optimal or cost <= optimum * (1 + 1e-7)
    if found.better is not None:
        assert found.better.objective < cost
        assert_is_sound(found.better, points, posed | options, optimum)
    if not limit:
        assert found.search_status == "optimal"
        assert found.lower_bound == pytest.approx(optimum, rel=1e-7)
        assert (found.better is None) == found.is_optimal == (cost <= optimum * (1 + 1e-9))


@pytest.mark.parametrize(
    ("labels", "outlier_label"),
    [
        ([7, 7, -5, -5, -5, -5, -1], -1),
        (np.array([2, 2, 1, 1, 1, 1, 0], dtype=np.uint8), 0),
        (np.array([[2], [2], [1], [1], [1], [1], [0]]), "0"),
        ([0.5, 0.5, 0.25, 0.25, 0.25, 0.25, -1.0], -1),
        (np.array([2**62] * 2 + [2**62 + 1] * 4 + [-1]), -1),
        ([2**70] * 2 + [2**70 + 1] * 4 + [-1], -1),
        (np.array(["a", "a", "b", "b", "b", "b", "-1"]), -1),
        ([1, 1, "1", "1", "1", "1", "noise"], "noise"),
        (pd.Series(list("aabbbbx"), index=range(7, 0, -1)), "x"),
        (pd.Categorical(list("aabbbbx"), categories=list("zxba")), "x"),
        (pd.DataFrame({"cluster": [3, 3, 4, 4, 4, 4, -1]}), -1),
        (["a", "a", "b", "b", "b", "b", np.nan], None),
        (pd.array([-1, -1, 0, 0, 0, 0, None], dtype="Int64"), None),
        (np.ma.masked_equal([1, 1, 2, 2, 2, 2, 9], 9), np.nan),
    ],
)
def test_labels_of_any_kind(labels, outlier_label):
    found = bnp.certify(POINTS, labels, outlier_label=outlier_label)
    assert (found.n_clusters, found.n_outliers) == (2, 1)
    assert found.objective == 0.5 + 62.75
    assert found.better.labels.tolist() == [0, 0, 0, 1, 1, 1, -1]


def test_an_optimal_labelling_has_nothing_better():
    found = bnp.certify(POINTS, [5, 5, 5, 3, 3, 3, -1])
    assert found.is_optimal
    assert found.better is None


def test_a_cluster_for_every_point_costs_nothing():
    found = bnp.certify(POINTS, range(7))
    assert (found.objective, found.lower_bound, found.gap, found.is_optimal) == (0, 0, 0, True)


def test_rows_of_weight_zero_add_to_neither_k_nor_m():
    found = bnp.certify([*POINTS, 5, 6], [0, 0, 0, 1, 1, 1, -1, 2, -1], weights=[1] * 7 + [0, 0])
    assert (found.n_clusters, found.n_outliers, found.objective) == (2, 1, 4)
    assert found.is_optimal


def test_fractional_outlier_costs_fit_their_own_sum():
    costs = [1, 1, 1, 1, 0.1, 0.2, 0.7]
    found = bnp.certify(POINTS, [0, 0, 0, 1, -1, -1, -1], outlier_costs=costs)
    assert found.n_outliers == pytest.approx(1)
    assert found.lower_bound == pytest.approx(truth.optimum(POINTS, 2, 1, None, costs), rel=1e-4)


def test_large_integers_keep_their_last_digits():
    found = bnp.certify(np.array(POINTS) + 2**60, [0, 0, 1, 1, 1, 1, -1])
    assert found.objective == 63.25
    assert found.better.objective == 4


@pytest.mark.parametrize(
    ("labels", "options", "message"),
    [
        ([0, 1], {}, r"labels has shape \(2,\), but X has 7 rows"),
        ("labels.csv", {}, r"labels has shape \(\)"),
        ([0, 0, 0, 1, np.nan, 1, 1], {}, "no value in row 4.*outlier_label=None"),
        ([{}] * 7, {}, "labels must be numbers or text"),
        ([0] * 7, {"outlier_label": 0}, "every row is an outlier"),
        ([0] * 7, {"outlier_label": [0, 1]}, "outlier_label must be one label"),
        ([0] * 6 + [-1], {"outlier_costs": [0] * 6 + [1]}, "the labelling allows every point"),
        ([0] * 7, {"gap": 2}, "gap must be"),
    ],
)
def test_bad_input(labels, options, message):
    with pytest.raises(ValueError, match=message):
        bnp.certify(POINTS, labels, **options)


def test_the_repr_is_one_plain_line():
    found = bnp.certify(POINTS, [0, 0, 1, 1, 1, 1, -1], method="heuristic")
    assert repr(found) == (
        "Assessment(is_optimal=False, objective=63.25, lower_bound=0, gap=1, n_clusters=2, "
        "n_outliers=1, better=4, search_status='feasible')"
    )


@needs_data
def test_the_true_distance_of_default_kmeans_on_gr666():
    points, optimum = load("gr666.tsp"), 224183.979
    kmeans = KMeans(10, random_state=0).fit(points)
    found = bnp.certify(points, kmeans.labels_, time_limit=None)
    assert found.objective == pytest.approx(truth.cost_of(points, kmeans.labels_), rel=1e-12)
    assert optimum * (1 - 1e-4) <= found.lower_bound <= optimum + 1e-3
    assert found.gap == pytest.approx(1 - optimum / found.objective, abs=1e-4)
    assert found.better.objective == pytest.approx(optimum, rel=1e-4)
