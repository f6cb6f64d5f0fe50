"""Bad input names its cause, and odd input just works."""

import numpy as np
import pytest

import bnp

PLANE = [[0, 0], [1, 0], [5, 5], [6, 5], [40, 0]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"X": [[0, 1], [2, np.nan]]}, "X has NaN in row 1"),
        ({"X": [0, 1, -np.inf]}, "X has infinity in row 2"),
        ({"X": np.ma.masked_equal([0, 1, 2], 1)}, "X has NaN in row 1"),
        ({"X": [0, None, 2]}, "X has NaN in row 1"),
        ({"X": []}, "X has no rows"),
        ({"X": np.zeros((3, 0))}, "X has no columns"),
        ({"X": [[0, 1], [2]]}, "X must have rows of equal length"),
        ({"X": ["a", "b"]}, "X must hold real numbers"),
        ({"X": [1j, 2]}, "X must hold real numbers"),
        ({"X": 3}, "X must have one or two axes"),
        ({"X": [0, 1, 1e300]}, r"X spans more than 1e\+100 \(see row 2\)"),
        ({"X": [0, 1e-200, 3e-200]}, "X spans less than"),
        ({"n_clusters": 0}, "n_clusters must be at least 1"),
        ({"n_clusters": 2.5}, "n_clusters must be a whole number"),
        ({"n_clusters": np.inf}, "n_clusters must be a whole number"),
        ({"n_clusters": True}, "n_clusters must be a whole number"),
        ({"n_outliers": -1}, "n_outliers must be at least 0"),
        ({"n_outliers": np.nan}, "n_outliers must be at least 0"),
        ({"n_outliers": 10**400}, "n_outliers must be at least 0"),
        ({"n_outliers": 0.05}, "n_outliers must be a whole number"),
        ({"n_outliers": 5}, "n_outliers allows every point"),
        ({"n_outliers": 2.5, "outlier_costs": [0.5] * 5}, "n_outliers allows every point"),
        ({"trim": 0.9}, "trim allows every point"),
        ({"trim": 5}, "trim must be at least 0 and below 1"),
        ({"trim": 0.2, "n_outliers": 1}, "n_outliers or trim, not both"),
        ({"weights": [1, 1, -2, 1, 1]}, "weights must not be negative, but row 2"),
        ({"weights": [1, 1]}, "weights has shape .* 5 rows"),
        ({"weights": [0] * 5}, "weights are all zero"),
        ({"weights": [1, 1, 1, np.nan, 1]}, "weights has NaN in row 3"),
        ({"weights": [1, 1e200, 1, 1, 1]}, "weights must be 0 or between .* row 1"),
        ({"outlier_costs": [1, -1, 1, 1, 1]}, "outlier_costs must not be negative, but row 1"),
        ({"outlier_costs": [1] * 6}, "outlier_costs has shape"),
        ({"center": "median"}, "center must be one of 'mean', 'medoid'"),
        ({"method": "magic"}, "method must be one of"),
        ({"branching": "regions"}, "branching must be one of 'auto', 'ryan-foster'"),
        ({"method": "dp"}, "needs 1-D data.*use method='bnp'"),
        ({"pricer": "interval"}, "needs 1-D data.*use pricer='spatial'"),
        ({"method": "heuristic", "master": "simplex"}, "use method='bnp'"),
        ({"center": "medoid", "method": "compact"}, "use method=.bnp."),
        ({"center": "medoid", "pricer": "miqp"}, "use pricer='auto'"),
        ({"X": np.arange(9000.0), "pricer": "miqp"}, "use pricer=.spatial."),
        ({"X": np.arange(9000.0), "method": "compact", "time_limit": 0}, "method=.bnp."),
        ({"gap": -1}, "gap must be at least 0"),
        ({"time_limit": -1}, "time_limit must be at least 0"),
        ({"node_limit": 1.5}, "node_limit must be a whole number"),
        ({"seed": -1}, "seed must be at least 0"),
        ({"init": [0, 1]}, "init has shape"),
        ({"init": np.zeros((3, 2))}, "at most 2 centres"),
        ({"init": [[0, 1e300]]}, "init"),
        ({"init": [0, 1, 2, 2, 2]}, "init has 3 clusters"),
        ({"init": [0, 0, 1, 1, -1]}, "init has more outliers"),
        ({"init": [0, 0.5, 1, 1, 1]}, "init labels must be whole.*row 1"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        bnp.solve(**{"X": PLANE, "n_clusters": 2} | change)


@pytest.mark.parametrize(
    "convert",
    [
        lambda x: x.astype(np.float32),
        lambda x: x.astype(np.uint8),
        lambda x: x.astype(object),
        lambda x: x.astype(">f8"),
        np.asfortranarray,
        lambda x: np.column_stack([x, np.full(len(x), 7)]),
        lambda x: np.repeat(x, 2, axis=0)[::2],
    ],
)
def test_ordinary_input_in_any_form(convert):
    result = bnp.solve(convert(np.array(PLANE)), np.int32(2), np.float64(1))
    assert (result.status, result.objective) == ("optimal", 1)


@pytest.mark.parametrize(
    ("offset", "kind"), [(2**60, np.int64), (-(2**62), np.int64), (2**63, np.uint64)]
)
def test_integers_too_large_for_a_float_keep_their_last_digits(offset, kind):
    result = bnp.solve(np.array([offset + n for n in (0, 1, 7, 9)], dtype=kind), 2)
    assert (result.objective, result.labels.tolist()) == (2.5, [0, 0, 1, 1])
    assert result.centers == pytest.approx(offset)


@pytest.mark.parametrize("method", ["auto", "bnp", "compact", "heuristic", "dp-heuristic"])
def test_the_callers_arrays_are_never_changed(method):
    arrays = {
        "X": np.array([9.0, 0, 5, 1, 70]),
        "weights": np.array([1.0, 2, 3, 2, 1]),
        "outlier_costs": np.ones(5),
        "init": np.array([1, 0, 1, 0, -1]),
    }
    for array in arrays.values():
        array.flags.writeable = False
    assert bnp.solve(n_clusters=2, n_outliers=1, method=method, **arrays).outliers.tolist() == [4]


@pytest.mark.parametrize(
    ("trim", "n_points", "count"), [(0.07, 100, 7), (0.05, 66, 4), (5 / 6, 12, 10)]
)
def test_trim_rounds_up(trim, n_points, count):
    assert len(bnp.solve(np.arange(n_points), 1, trim=trim).outliers) == count


def test_trim_is_a_share_of_the_outlier_costs():
    result = bnp.solve([0, 1, 2, 50, 90], 1, trim=0.2, outlier_costs=[3, 3, 2, 1, 1])
    assert result.outliers.tolist() == [3, 4]
