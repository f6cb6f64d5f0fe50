"""The estimators against scikit-learn's checks, and against enumeration."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

import bnp
from bnp import PartialKMeans, PartialKMedoids
from bnp.api import estimators as clusterers
from bnp.api.estimators import best_threshold
from tests import truth
from tests.support import random_instance

LINE = np.array([[0], [1], [2], [10], [11], [12], [99]])
CENTERS = {PartialKMeans: "mean", PartialKMedoids: "medoid"}
# These checks fit noise in 10 and 30 dimensions, so they go without the proof.
SLOW_TO_PROVE = ("check_dtype_object", "check_sample_weight_equivalence")


def expected_failures(estimator):
    if estimator.metric == "precomputed":
        return {"check_clustering": "it passes points, whatever the estimator's tags ask for"}
    if not estimator.trim:
        return {}
    return {
        f"check_sample_weight_equivalence_on_{kind}_data": (
            "a row of weight 3 is one outlier but three copies of it are three, and a share of "
            "the rows grows with the copies: the two problems have different optima"
        )
        for kind in ("dense", "sparse")
    }


@estimator_checks.parametrize_with_checks(
    [
        PartialKMeans(2),
        PartialKMedoids(2),
        PartialKMeans(2, trim=0.05),
        PartialKMedoids(2, metric="manhattan"),
        PartialKMedoids(2, metric="precomputed"),
    ],
    expected_failed_checks=expected_failures,
)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_scikit_learn_checks(estimator, check):
    is_slow = any(name in repr(check) for name in SLOW_TO_PROVE)
    check(clone(estimator).set_params(method="heuristic") if is_slow else estimator)


@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_dataframe_column_names_consistency,
        estimator_checks.check_get_feature_names_out_error,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
        estimator_checks.check_set_output_transform,
    ],
)
def test_scikit_learn_checks_of_names(check):
    check("PartialKMeans", PartialKMeans(1))


def posed(seed):
    points, options = random_instance(seed, max_points=8)
    options.pop("outlier_costs", None)
    options["n_outliers"] = min(options["n_outliers"], 3)
    return points, options.pop("weights", None), options


def assert_predicts_its_labels(model, points, weights):
    """Only a row that ties with one on the other side of the threshold may differ."""
    costs = model.transform(points).min(axis=1) ** 2 * (1 if weights is None else weights)
    kept = model.labels_ >= 0
    is_tied = (
        np.isclose(costs, costs[kept].max()) & np.isclose(costs[kept].max(), costs[~kept]).any()
    )
    assert (model.predict(points, weights) == model.labels_)[~is_tied].all()
    assert model.inertia_ == pytest.approx(costs[kept].sum())
    assert model.score(points, sample_weight=weights) == pytest.approx(-model.inertia_)


@given(seed=st.integers(0, 10_000), kind=st.sampled_from(list(CENTERS)))
def test_a_fit_is_the_optimum_and_predicts_its_labels(seed, kind):
    points, weights, options = posed(seed)
    model = kind(**options, gap=1e-7).fit(points, sample_weight=weights)
    optimum = truth.optimum(points, **options, weights=weights, center=CENTERS[kind])
    assert model.status_ == "optimal"
    assert model.gap_ <= 1e-7
    assert model.lower_bound_ <= optimum * (1 + 1e-14)
    assert model.inertia_ == pytest.approx(optimum, rel=1e-7)
    assert truth.cost_of(points, model.labels_, weights, CENTERS[kind]) == pytest.approx(optimum)
    assert (model.labels_ < 0).sum() <= options["n_outliers"]
    assert_predicts_its_labels(model, points, weights)
    if kind is PartialKMedoids:
        assert (points[model.medoid_indices_] == model.cluster_centers_).all()


@given(st.lists(st.tuples(st.integers(0, 5), st.booleans()), min_size=1, max_size=12))
def test_no_threshold_mislabels_fewer_rows(rows):
    values, is_outlier = map(np.array, zip(*rows, strict=True))
    fewest = min(((values > t) != is_outlier).sum() for t in range(values.min(), 6))
    assert ((values > best_threshold(values * 1.0, is_outlier)) != is_outlier).sum() == fewest


def test_the_threshold_is_the_distance_of_the_farthest_row_kept():
    model = PartialKMeans(2, trim=0.1).fit(LINE)
    assert model.outlier_threshold_ == pytest.approx(1)
    assert model.predict([[-0.01], [0], [2 + 1e-12], [6], [11.9]]).tolist() == [-1, 0, 0, -1, 1]
    assert model.transform([[4]]).tolist() == [[3, 7]]


def test_without_outliers_nothing_is_too_far():
    assert PartialKMeans(2).fit(LINE).predict([[-1e9], [1e9]]).tolist() == [0, 1]


def test_a_heavy_outlier_may_be_nearer_than_a_light_row_that_is_kept():
    points, weights = [[0], [0], [3], [-8], [500]], [100, 100, 50, 1, 0]
    model = PartialKMeans(1, 1)
    assert model.fit_predict(points, sample_weight=weights).tolist() == [0, 0, -1, 0, 0]
    assert model.predict(points, weights).tolist() == [0, 0, -1, 0, 0]
    assert model.predict(points).tolist() == [0, 0, 0, 0, -1]


def test_the_scale_of_the_weights_does_not_move_the_threshold():
    model = PartialKMeans(2, 1).fit(LINE, sample_weight=np.full(7, 1e6))
    assert model.predict(LINE).tolist() == [0, 0, 0, 1, 1, 1, -1]


def test_distances_keep_their_digits_far_from_the_origin():
    model = PartialKMeans(2, 1).fit(LINE + 1e12)
    assert model.predict(LINE + 1e12).tolist() == [0, 0, 0, 1, 1, 1, -1]


def test_the_score_trims_a_share_and_not_all_that_is_far():
    model = PartialKMeans(2, 1).fit(LINE)
    assert model.score([[21]] * 6) == -600
    assert model.score([[21]] * 6 + [[1000]]) == -600


def test_dataframes_pipelines_cloning_and_pickling():
    frame = pd.DataFrame({"a": LINE[:, 0], "b": 1000 * LINE[:, 0]}, index=list("tuvwxyz"))
    pipeline = make_pipeline(StandardScaler(), PartialKMeans(2, 1)).set_output(transform="pandas")
    pipeline = pickle.loads(pickle.dumps(clone(pipeline).fit(frame)))
    assert pipeline.predict(frame).tolist() == [0, 0, 0, 1, 1, 1, -1]
    distances = pipeline.transform(frame)
    assert distances.columns.tolist() == ["partialkmeans0", "partialkmeans1"]
    assert distances.index.equals(frame.index)


def test_a_grid_search_can_compare_scores():
    folds = KFold(2, shuffle=True, random_state=0)
    search = GridSearchCV(PartialKMeans(trim=0.1), {"n_clusters": [1, 2]}, cv=folds)
    assert search.fit(np.tile(LINE, (5, 1))).best_params_ == {"n_clusters": 2}


@pytest.mark.parametrize(
    ("limit", "status"), [({"time_limit": 0}, "time_limit"), ({"method": "heuristic"}, "feasible")]
)
def test_an_unproved_fit_warns_and_still_predicts_its_labels(limit, status):
    points = np.random.default_rng(0).normal(size=(300, 3))
    with pytest.warns(ConvergenceWarning, match=f"did not prove.*{status}, gap 100%"):
        model = PartialKMeans(4, 30, **limit).fit(points)
    assert model.status_ == status
    assert (model.predict(points) == model.labels_).all()
    assert_predicts_its_labels(model, points, None)


def ending_with(monkeypatch, **changes):
    monkeypatch.setattr(clusterers, "solve", lambda *a, **k: replace(bnp.solve(*a, **k), **changes))


def test_the_warning_gives_the_reason_and_stray_labels_are_mended(monkeypatch):
    labels = np.array([0, 1, -1, 1, 1, 1, 1])
    ending_with(monkeypatch, status=bnp.Status.FEASIBLE, message="Why not.", labels=labels)
    with pytest.warns(ConvergenceWarning, match=r"Why not\.$"):
        model = PartialKMeans(2, 1).fit(LINE)
    assert (model.labels_.tolist(), model.inertia_) == ([0, 0, 0, 1, 1, 1, -1], 4)


def test_ctrl_c_reaches_the_caller_and_leaves_a_fitted_model(monkeypatch):
    ending_with(monkeypatch, status=bnp.Status.INTERRUPTED)
    model = PartialKMeans(2, 1)
    with pytest.raises(KeyboardInterrupt):
        model.fit(LINE)
    assert (model.status_, model.inertia_) == ("interrupted", 4)


@pytest.mark.parametrize("random_state", [None, 7, np.random.RandomState(0)])
def test_any_random_state(random_state):
    assert PartialKMedoids(2, 1, random_state=random_state).fit(LINE).inertia_ == 4


@pytest.mark.parametrize(
    ("parameters", "weights", "message"),
    [
        ({"n_clusters": 0}, None, "n_clusters must be at least 1"),
        ({"n_outliers": 1, "trim": 0.1}, None, "n_outliers or trim, not both"),
        ({"random_state": "x"}, None, "random_state must be a whole number"),
        ({}, [-1] * 7, "sample_weight must not be negative"),
    ],
)
def test_bad_input(parameters, weights, message):
    with pytest.raises(ValueError, match=message):
        PartialKMeans(**parameters).fit(LINE, sample_weight=weights)


@pytest.mark.parametrize("metric", ["manhattan", "cosine", "mahalanobis", "haversine"])
def test_a_metric_and_its_matrix_fit_and_predict_alike(metric):
    points = np.random.default_rng(0).normal(size=(40, 2)) * [5, 20]
    matrix = truth.distances(points, metric)
    by_name = pickle.loads(pickle.dumps(PartialKMedoids(3, 2, metric=metric).fit(points)))
    by_matrix = PartialKMedoids(3, 2, metric="precomputed").fit(matrix)
    assert by_matrix.cluster_centers_ is None
    assert by_name.inertia_ == pytest.approx(by_matrix.inertia_, rel=1e-4)
    for model, rows in (by_name, points), (by_matrix, matrix):
        assert model.transform(rows[:7]) == pytest.approx(matrix[:7, model.medoid_indices_])
        assert model.predict(rows).tolist() == model.labels_.tolist()
        assert model.score(rows) == pytest.approx(-model.inertia_)


def test_a_matrix_is_cut_both_ways_in_cross_validation():
    matrix = truth.distances(np.random.default_rng(0).normal(size=(30, 2)), "euclidean")
    scores = cross_val_score(PartialKMedoids(2, metric="precomputed"), matrix, cv=3)
    assert (scores < 0).all()


@pytest.mark.parametrize("kind", CENTERS)
def test_labels_keep_to_the_rules_though_another_centre_is_nearer(kind):
    rules = {"must_link": [(2, 3)], "cannot_link": [(0, 1)]}
    model = clone(kind(2, 1, min_size=3)).fit(LINE, **rules)
    assert np.bincount(model.labels_ + 1)[1:].min() >= 3
    assert truth.obey_rules(model.labels_ == np.arange(2)[:, None], **rules).all()
    optimum = truth.optimum(LINE, 2, 1, center=CENTERS[kind], min_size=3, **rules)
    assert model.inertia_ == pytest.approx(optimum)
    assert kind(2, 1, min_size=3).fit_predict(LINE, **rules).tolist() == model.labels_.tolist()
