"""The same data gives the same answer, in any form and through any entrance."""

import json
import logging
from collections import deque
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import pdist, squareform

import bnp
from bnp.cli import main
from bnp.inputs.choices import METRICS
from bnp.inputs.globe import globe_columns
from bnp.studies.datasets import DatasetLoader
from tests import truth
from tests.support import FULL

T0 = 1_700_000_000_000_000_000
STEPS = [0, 60, 120, 600, 660, 780]
TOWNS = pd.DataFrame({"lat": [48, 60, 42, 47, 57, 38, 64.0], "lon": [10, 11, 12, 7, 24, -9, -22.5]})
LINE = np.array([0, 1, 3, 10, 12, 15.0])
DISTANCES = squareform(pdist(LINE[:, None]))
FREE_OF_THE_ORIGIN = [
    *("sqeuclidean", "euclidean", "minkowski", "manhattan", "cityblock", "chebyshev"),
    *("seuclidean", "mahalanobis", "hamming", "matching", "correlation"),
]
BY_MATRIX = {"center": "medoid", "metric": "precomputed"}
ON_GLOBE = {"center": "medoid", "metric": "haversine"}


def frame(rows, **types):
    names = "abc"[: len(rows[0])]
    columns = dict(zip(names, map(list, zip(*rows, strict=True)), strict=True))
    return pd.DataFrame({name: pd.array(columns[name], types.get(name, "int64")) for name in names})


# Each holds rows of integers exactly, if those of the last column are small.
CONTAINERS = {
    "list": lambda rows: [[*row[:-1], float(row[-1])] for row in rows],
    "deque": lambda rows: deque((*row[:-1], float(row[-1])) for row in rows),
    "array": lambda rows: np.array(rows, dtype=np.int64),
    "objects": lambda rows: np.array([[*map(Decimal, row)] for row in rows], dtype=object),
    "pandas": lambda rows: frame(rows, c="float32"),
    "nullable": lambda rows: frame(rows, a="Int64", b="Int64", c="Float64"),
    "unsigned": lambda rows: frame(rows, a="uint64", c="int8"),
    "pandas on Arrow": lambda rows: frame(rows, a="int64[pyarrow]", c="double[pyarrow]"),
    "polars": lambda rows: pl.from_pandas(frame(rows, c="float64")),
    "Arrow": lambda rows: pa.Table.from_pandas(frame(rows, c="float64")),
}
small_rows = st.lists(st.tuples(*[st.integers(0, 40)] * 3), min_size=6, max_size=8, unique=True)


def model_for(metric):
    return {"center": "mean" if metric == "sqeuclidean" else "medoid", "metric": metric}


def estimator_for(metric, *arguments, **options):
    if metric == "sqeuclidean":
        return bnp.PartialKMeans(*arguments, **options)
    return bnp.PartialKMedoids(*arguments, metric=metric, **options)


def assert_solves(X, optimum, metric, n_clusters=2, n_outliers=0):
    """By the function and by the estimator, whose `predict` must keep the digits too."""
    result = bnp.solve(X, n_clusters, n_outliers, **model_for(metric), gap=1e-7)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-7))
    assert result.lower_bound <= optimum * (1 + 1e-12)
    assert (verdict := bnp.verify(result, X)), str(verdict)
    model = estimator_for(metric, n_clusters, n_outliers, gap=1e-7).fit(X)
    assert model.inertia_ == pytest.approx(optimum, rel=1e-7)
    assert -model.score(X) == pytest.approx(optimum, rel=1e-7)
    return result


def by_command(capsys, path, *flags):
    assert main(["solve", str(path), "--json", *map(str, flags)]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("container", CONTAINERS)
def test_timestamps_beside_other_columns_keep_their_digits(container):
    assert_solves(CONTAINERS[container]([(T0 + t, 5, 0) for t in STEPS]), 24000, "sqeuclidean")


@pytest.mark.parametrize(
    ("X", "metric", "optimum"),
    [
        (np.c_[[0, 1, 5, 6]] + 1.7e15, "seuclidean", 2 / (26 / 3.5) ** 0.5),
        (np.c_[[0, 1, 5, 6]] + 1.7e15, "mahalanobis", 2 / (26 / 3.5) ** 0.5),
        (np.c_[[0, 1, 1, 5, 6, 6]] + 1.7e15, "sqeuclidean", 4 / 3),
        (np.c_[STEPS] + T0, "minkowski", 300),
        (np.c_[STEPS] + T0, "hamming", 4),
        ([[2**63 + t, -1] for t in STEPS], "sqeuclidean", 24000),
        ([[10**30 + t] for t in STEPS], "manhattan", 300),
        (np.c_[[0, 1, T0, T0 + 1]], "hamming", 2),
        # Older versions of SciPy told 2 from 3.
        ([[1, 2], [1, 3], [0, 4], [5, 0]], "jaccard", 0.5),
    ],
)
def test_known_optima_far_from_zero(X, metric, optimum):
    assert_solves(X, optimum, metric)


@settings(max_examples=150 if FULL else 15)
@given(
    small_rows,
    st.sampled_from(FREE_OF_THE_ORIGIN[:-1]),
    st.sampled_from(list(CONTAINERS)),
    st.tuples(st.integers(2**50, 2**63 - 50), st.sampled_from([0, 10**15, -T0]), st.just(0)),
    st.integers(0, 1),
)
def test_no_offset_or_container_changes_the_optimum(rows, metric, container, offsets, n_outliers):
    assume(np.linalg.matrix_rank(np.subtract(rows, rows[0])) == 3)
    moved = [tuple(map(sum, zip(row, offsets, strict=True))) for row in rows]
    optimum = truth.optimum(np.array(rows), 2, n_outliers, **model_for(metric))
    assert_solves(CONTAINERS[container](moved), optimum, metric, 2, n_outliers)


@settings(max_examples=40 if FULL else 5)
@given(small_rows, st.sampled_from([1.7e15, T0, -(2**62)]))
def test_no_offset_changes_a_correlation(rows, offset):
    assume(np.ptp(rows, axis=1).all())
    optimum = truth.optimum(np.array(rows), 2, **model_for("correlation"))
    assume(optimum > 1e-6)
    assert_solves(np.array(rows) + offset, optimum, "correlation")


@pytest.mark.parametrize("metric", METRICS if FULL else ["sqeuclidean", "mahalanobis", "haversine"])
@settings(max_examples=3)
@given(rows=small_rows, order=st.permutations(["lat", "lon", "z"]))
@pytest.mark.filterwarnings("ignore:(took|left out) column", "ignore:put the columns")
def test_reordered_columns_give_one_answer_through_every_entrance(
    metric, rows, order, tmp_path_factory
):
    table = pd.DataFrame(rows, columns=["lat", "lon", "z"]) + 7
    assume(np.linalg.matrix_rank(table - table.mean()) == 3 and np.ptp(rows, axis=1).all())
    plain = table.to_numpy(float)[:, : 2 if metric == "haversine" else 3]
    if metric in ("dice", "rogerstanimoto", "russellrao", "sokalmichener", "sokalsneath", "yule"):
        plain = (table := table % 2).to_numpy(float)
    if metric == "precomputed":
        plain, names = squareform(pdist(plain)), list("abcdefgh"[: len(rows)])
        table, order = pd.DataFrame(plain, names, names), names[1:] + names[:1]
    table, model = table[order], model_for(metric)
    try:
        optimum = truth.optimum(plain, 2, **model)
        result = assert_solves(table, optimum, metric)
    except ValueError as error:  # some binary metrics divide 0 by 0
        assume("a distance must be finite" not in str(error))
        raise
    folder = tmp_path_factory.mktemp("entrances")
    table.to_csv(folder / "X.csv", index=metric == "precomputed")
    flags = ["--center", model["center"], "--metric", metric, "--gap", "1e-7", "--quiet"]
    assert main(["solve", f"{folder}/X.csv", "-k", "2", "-o", f"{folder}/r.json", *flags]) == 0
    assert bnp.load(folder / "r.json").labels.tolist() == result.labels.tolist()
    assert bnp.verify(folder / "r.json", table)
    result.save(folder / "r.json")
    assert main(["verify", f"{folder}/r.json", f"{folder}/X.csv", "--quiet"]) == 0


def test_the_command_and_a_study_keep_the_digits_beside_decimals(tmp_path, capsys):
    (tmp_path / "t.csv").write_text("t,v\n" + "".join(f"{T0 + t},0.5\n" for t in STEPS))
    labelled = tmp_path / "labelled.csv"
    assert (
        by_command(capsys, tmp_path / "t.csv", "-k", 2, "--labels", labelled)["objective"] == 24000
    )
    assert pd.read_csv(labelled).distance.tolist() == pytest.approx([60, 0, 60, 80, 20, 100])
    assert_solves(DatasetLoader(tmp_path).load({"file": "t.csv"}, None).X, 24000, "sqeuclidean")


def test_a_far_value_for_a_missing_time_costs_no_proof():
    assert_solves(np.c_[[-1, *(T0 + t for t in STEPS), -(2**63) + 1]], 24000, "sqeuclidean", 2, 2)


def test_a_year_of_nanoseconds_is_proved():
    times = T0 + np.random.default_rng(0).integers(0, 32 * 10**15, 9)
    optimum = truth.optimum((times - T0) / 1e9, 2, 1) * 1e18
    assert_solves(np.c_[times], optimum, "sqeuclidean", 2, 1)
    assert bnp.tradeoff(times, 2, 1).objective[1] == pytest.approx(optimum)


@pytest.mark.parametrize("metric", ["sqeuclidean", "manhattan", "seuclidean", "mahalanobis"])
@pytest.mark.parametrize("near", [[0, 60, 120], [100, 127, 129], [3, 300, 700]])
def test_tight_clusters_further_apart_than_a_float_reaches_give_nothing_false(metric, near):
    times, model = np.c_[[*near, T0, T0 + 60, T0 + 180]], model_for(metric)
    unit = 1 if metric in ("sqeuclidean", "manhattan") else T0 / 2 * (6 / 5.5) ** 0.5
    own = model_for(metric if unit == 1 else "euclidean")
    optimum = sum(truth.optimum(np.c_[part], 1, **own) for part in (near, [0, 60, 180])) / unit
    result, table = bnp.solve(times, 2, **model), bnp.tradeoff(times, 2, 0, **model)
    assert optimum * (1 - 1e-9) <= table.objective[0] == result.objective <= 2 * optimum
    bounds = result.lower_bound, table.lower_bound[0], bnp.lower_bound(times, 2, **model).value
    assert max(bounds) <= optimum * (1 + 1e-12)
    assert result.status == "optimal" or "more digits than a float" in result.message
    assert "objective" in str(bnp.verify(result, times).checked)


def test_a_metric_that_must_round_large_integers_says_so():
    with pytest.warns(UserWarning, match=r"rounded integers above 2\^53"):
        bnp.solve(np.c_[STEPS] + T0, 2, center="medoid", metric="canberra")


@pytest.mark.parametrize(
    ("names", "columns", "is_noted"),
    [
        (["lat", "lon"], [0, 1], False),
        (["LNG", "LAT"], [1, 0], True),
        (["decimalLongitude", "decimalLatitude"], [1, 0], True),
        (["pickup_long", "y"], [1, 0], True),
        (["declon", "declat"], [1, 0], True),
        (["population", "Long (deg)", "Lat (deg)", "salon"], [2, 1], True),
        (["x", "y"], [0, 1], True),
        (["lat1", "lon1", "lat2", "lon2"], [0, 1, 2, 3], False),
    ],
)
def test_the_latitude_is_found_by_its_name(names, columns, is_noted):
    found, notes = globe_columns(names)
    assert (found, bool(notes)) == (columns, is_noted)


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
def test_longitude_may_come_first_and_beside_other_columns(convert):
    optimum = truth.optimum(TOWNS.to_numpy(), 3, **ON_GLOBE)
    swapped = TOWNS[["lon", "lat"]]
    for table in swapped, swapped.assign(name="a town", people=7):
        with pytest.warns(UserWarning, match="column"):
            result = assert_solves(convert(table), optimum, "haversine", 3)
        assert result.centers.tolist() == swapped.to_numpy()[result.medoids].tolist()


def test_one_place_under_two_names_costs_nothing():
    assert_solves([[90, 0], [90, 100], [5, 180], [5, -180], [7, 350], [7, -10]], 0, "haversine", 3)


def test_radians_draw_a_note():
    with pytest.warns(UserWarning, match="look like radians"):
        bnp.solve(np.radians(TOWNS), 3, **ON_GLOBE)


def blank_above(matrix, k):
    return np.where(np.tri(len(matrix), k=k), matrix, np.nan)


@pytest.mark.parametrize(
    "triangle",
    [
        np.tril(DISTANCES),
        np.triu(DISTANCES) - 2e-16 * np.eye(6, k=-5),
        blank_above(DISTANCES, 0),
        blank_above(DISTANCES, -1).T,
    ],
)
def test_a_triangle_is_mirrored(triangle):
    with pytest.warns(UserWarning, match="took the (matrix for symmetric|blank diagonal)"):
        assert_solves(triangle, 8, "precomputed")


@pytest.mark.parametrize(
    "matrix", [np.diag([5.0, 5, 5], k=-1), np.roll(np.tril(DISTANCES), 2, (0, 1))]
)
def test_a_sparse_or_reordered_triangle_stands_with_a_note(matrix):
    with pytest.warns(UserWarning, match="every pair has 0 in one direction"):
        assert_solves(matrix, 0, "precomputed", 1)


@pytest.mark.parametrize(
    "matrix",
    [
        squareform(DISTANCES),
        DISTANCES + np.diag([6e-6, 0, -2e-16, 0, 2e-16, 0]),
        pd.DataFrame(DISTANCES, index=[3, 1, 0, 2, 5, 4]),
    ],
)
def test_a_condensed_or_rounded_matrix_needs_no_note(matrix):
    assert_solves(matrix, 8, "precomputed")


def test_rounding_below_zero_is_forgiven_between_copies_and_more_is_not():
    matrix = np.array([[0, -2e-16, 1], [-2e-16, 0, 1], [1, 1, 0]])
    assert_solves(matrix, 1, "precomputed", 1)
    with pytest.warns(UserWarning, match="errors of up to 2e-05"):
        assert_solves(matrix + 2e-5 * np.eye(3), 1, "precomputed", 1)
    with pytest.raises(ValueError, match="needs a zero diagonal"):
        bnp.solve(matrix + 0.01 * np.eye(3), 1, **BY_MATRIX)
    with pytest.raises(ValueError, match="no N gives 5 of them"):
        bnp.solve(np.ones(5), 1, **BY_MATRIX)


@pytest.mark.parametrize(
    ("place", "cause"), [((0, 2), "not be negative"), ((1, 1), "zero diagonal")]
)
def test_large_costs_that_keep_pairs_apart_do_not_hide_a_fault(place, cause):
    matrix = np.where(DISTANCES > 2, 1e9, DISTANCES)
    matrix[place] = -0.5
    with pytest.raises(ValueError, match=cause):
        bnp.solve(matrix, 2, **BY_MATRIX)


@pytest.mark.parametrize("kind", [Decimal, str])
def test_decimals_that_a_float_cannot_tell_apart_draw_a_note(kind):
    with pytest.warns(UserWarning, match="holds text|rounded column 0 to 16 digits") as caught:
        bnp.solve(np.array([kind(f"1700000000.{t:09}") for t in STEPS], dtype=object), 2)
    assert "rounded" in str(caught[-1].message)


def test_large_integers_that_are_alone_in_their_clusters_cost_nothing():
    result = bnp.solve([[1], [2], [T0 + 29]], 3, weights=[0.1] * 3)
    assert (result.status, result.objective) == ("optimal", 0)


def test_no_bound_rests_on_angles_that_are_mostly_rounding():
    rows = np.random.default_rng(0).integers(0, 9, (6, 3))
    # So far out, an angle is the distance across the diagonal, over the length of a row.
    across = rows - rows.mean(axis=1, keepdims=True)
    optimum = truth.optimum(across, 2, center="medoid") / (2 * 3e24)
    bound = bnp.solve(rows + 1e12, 2, center="medoid", metric="cosine").lower_bound
    assert 0.9 * optimum < bound <= optimum * (1 + 1e-9)


def test_every_entrance_notes_a_column_with_nearly_all_the_spread(tmp_path, capsys, caplog):
    table = pd.DataFrame(
        {"age": [0.1, 0.5, 0.2, 0.9, 0.4, 0.3], "debt": [0.5, 0.5, 0.5, 0.5, 0.5, 9e4]}
    )
    note = "column debt carries nearly all the spread (99.9%)"
    for call in (
        lambda: bnp.solve(table, 2),
        lambda: bnp.lower_bound(table, 2),
        lambda: bnp.tradeoff(table, 2, 1),
        lambda: bnp.certify(table, [0, 0, 0, 0, 1, 1]),
        lambda: bnp.PartialKMeans(2).fit(table),
    ):
        with pytest.warns(UserWarning, match="nearly all") as caught:
            call()
        assert [(note in str(one.message), one.filename) for one in caught] == [(True, __file__)]
    table.to_csv(tmp_path / "X.csv", index=False)
    assert note in by_command(capsys, tmp_path / "X.csv", "-k", 2)["notices"][0]
    loader = DatasetLoader(tmp_path)
    with caplog.at_level(logging.WARNING, "bnp"):
        for metric, count in ("seuclidean", 0), ("euclidean", 1), ("manhattan", 1):
            loader.load({"file": "X.csv"}, metric)
            assert caplog.text.count(note) == count
