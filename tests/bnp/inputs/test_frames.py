"""Data frames, sparse matrices and seeds, in the functions and in the estimators."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

import bnp

FRAME = pd.DataFrame({"x": [0.0, 1, 2, 10, 11, 12], "y": [0.0, 1, 0, 5, 6, 5]})
COST = 2 * (2 + 2 / 3)
DAYS = pd.date_range("2024-01-01", periods=6)


@pytest.fixture(params=["solve", "estimator"])
def cost(request):
    if request.param == "solve":
        return lambda X, weights=None, seed=0: bnp.solve(X, 2, weights=weights, seed=seed).objective
    return lambda X, weights=None, seed=0: (
        bnp.PartialKMeans(2, random_state=seed).fit(X, sample_weight=weights).inertia_
    )


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (np.ma.masked_equal(FRAME.to_numpy(), 6), "X has NaN in row 4, column 1"),
        (FRAME.replace(6, np.nan), "X has NaN in row 4, column 'y'"),
        (FRAME.astype("Int64").replace(6, pd.NA), "row 4, column 'y'"),
        (FRAME.assign(town=["1", "2", "Oslo", "4", "5", "6"]), "row 2, column 'town' has 'Oslo'"),
        (FRAME.assign(day=DAYS), "row 0, column 'day'"),
        (pd.DataFrame({"day": DAYS.insert(2, pd.NaT)}), "datetime64.*row 0, column 'day'"),
        (DAYS.insert(2, pd.NaT).to_numpy()[:, None], "must hold real numbers, not datetime64"),
        ([[1, 2.5], [2, pd.NaT], [3, 1]], "row 1, column 1 has NaT"),
        (np.array([[1], [np.datetime64("NaT", "s")], [3]], dtype=object), "row 1, column 0"),
        (sparse.csr_array((2**20, 2**20)), "X is sparse.* the limit is"),
    ],
)
def test_a_cell_that_is_no_number_is_named(cost, X, message):
    with pytest.raises(ValueError, match=message):
        cost(X)


def test_a_fitted_estimator_refuses_masked_rows_too():
    model = bnp.PartialKMeans(2).fit(FRAME.to_numpy())
    for method in model.predict, model.transform, model.score:
        with pytest.raises(ValueError, match="X has NaN in row 4"):
            method(np.ma.masked_equal(FRAME.to_numpy(), 6))


@pytest.mark.parametrize(
    ("X", "kind"),
    [
        (FRAME.assign(z="02139"), "text"),
        (FRAME.assign(z=pd.Categorical([7] * 6)), "a category"),
        (pl.DataFrame(FRAME.to_dict("list") | {"z": ["02139"] * 6}), "text"),
        (pl.DataFrame(FRAME.to_dict("list") | {"z": [datetime.date(2024, 1, 2)] * 6}), "dates"),
    ],
)
def test_a_column_that_only_converts_to_numbers_is_named(cost, X, kind):
    with pytest.warns(UserWarning, match=f"column 'z' of X holds {kind}") as caught:
        assert cost(X) == pytest.approx(COST)
    assert caught[0].filename == __file__


def test_a_series_in_another_order_draws_a_warning(cost):
    ones, labels = pd.Series(np.ones(6)), pd.Series([0, 0, 0, 1, 1, 1])
    assert cost(FRAME, ones) == cost(FRAME, ones.set_axis(list("abcdef"))) == pytest.approx(COST)
    for call in (
        lambda: cost(FRAME, ones[::-1]),
        lambda: bnp.solve(FRAME, 2, outlier_costs=ones[::-1]),
        lambda: bnp.solve(FRAME, 2, init=labels[::-1]),
        lambda: bnp.certify(FRAME, labels[::-1]),
    ):
        with pytest.warns(UserWarning, match="has the index of X in another order"):
            call()


@pytest.mark.parametrize("seed", [None, np.random.RandomState(1), np.random.default_rng(1)])
def test_any_source_of_a_seed(cost, seed):
    assert cost(FRAME, seed=seed) == pytest.approx(COST)


@pytest.mark.parametrize("kind", [sparse.csr_matrix, sparse.coo_array])
def test_a_sparse_matrix(cost, kind):
    assert cost(kind(FRAME.to_numpy())) == pytest.approx(COST)


@pytest.mark.parametrize(
    ("options", "fix"),
    [
        ({"n_outliers": 0.05}, "trim=0.05"),
        ({"init": "k-means++"}, "leave it out"),
        ({"weights": "y"}, r"weights=frame\['y'\]"),
    ],
)
def test_a_habit_from_another_library_is_told_its_fix(options, fix):
    with pytest.raises(ValueError, match=fix):
        bnp.solve(FRAME, 2, **options)
