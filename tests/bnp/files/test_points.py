"""Which columns and rows become points, and what comes with them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.preprocessing import StandardScaler

from bnp.files import read_table
from bnp.files.clusterings import read_start
from bnp.files.points import select_points

DATA = "x,y\n1,2\n3,4\n5,9\n"


def beside(name, cells):
    return f"{name},x\n" + "".join(f"{cell},{n}.5\n" for n, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("name", "cells", "why"),
    [
        ("species", ["iris setosa", "nova", "NA"], "text"),
        ("day", ["2024-01-31", "2024-02-01"], "text"),
        ("day", ["31.01.2024", "01.02.2024"], "text"),
        ("sample", ["S1", "S2"], "text"),
        ("is_red", ["TRUE", "FALSE"], "text"),
        ("model", ["Fiat", "Ford", "Kia", "Audi", "911"], "text"),
        ("note", ["", "NA"], "empty"),
        ("id", [17, 4, 17], "row numbers"),
        ("ID", ["a1", 2, 3], "row numbers"),
        ("customer_id", [17, 4, 9], "row numbers"),
        ("PassengerId", [1, 2, 3], "row numbers"),
        ("index", [0, 1, 2], "row numbers"),
        ("...1", [1, 2, 3], "row numbers"),
    ],
)
def test_a_column_that_is_no_coordinate_is_left_out_with_a_notice(read, name, cells, why):
    points = read(beside(name, cells))
    assert (points.columns, points.notices) == (("x",), (f"left out column {name} ({why})",))


@pytest.mark.parametrize(
    ("name", "cells"), [("ID", [1.5, 2.5]), ("index", [97, 103]), ("acid", [1, 2]), ("X", [1, 2])]
)
def test_a_measurement_with_such_a_name_stays(read, name, cells):
    assert read(beside(name, cells)).X[:, 0].tolist() == cells


def test_a_column_that_counts_the_rows_under_another_name_is_pointed_out(read):
    points = read(beside("day", range(1, 11)))
    assert points.columns == ("day", "x")
    assert "day counts the rows" in points.notices[0]


def test_columns_go_by_name_and_then_by_number(read):
    def row(**options):
        return read(',id,1,b,b,"c, cm"\n0,5,6,7,8,9\n', header=True, **options).X[0].tolist()

    assert row(columns="id, 1,3") == row(columns=["ID", 1, 3]) == [5, 6, 7]
    assert row(columns="c, cm,id") == [9, 5]
    assert row(exclude="3,4") == [6, 9]
    for unknown in "0", "6", "c":
        with pytest.raises(ValueError, match=r"the columns are 1 \(id\), 2 \(1\), 3 \(b\)"):
            row(columns=unknown)
    with pytest.raises(ValueError, match="several columns are named 'b'"):
        row(columns="b")


def test_text_is_a_fault_if_it_is_chosen(read):
    with pytest.raises(ValueError, match=r"line 2, column 1 \(kind\): 'a'.*--columns"):
        read(beside("kind", "ab"), columns="kind,x")


def test_weights_and_costs_are_not_coordinates(read):
    points = read("x,w,m\n1,2,3\n4,5,6\n", weights="w", outlier_costs="3")
    assert np.column_stack([points.X, points.weights, points.outlier_costs]).tolist() == [
        [1, 2, 3],
        [4, 5, 6],
    ]


@pytest.mark.parametrize(
    "content",
    [
        "0\n2\n3\n",
        "w\n0\n2\n3\n",
        "0\n0\n2\n3\n",
        '"","x"\n"1",0\n"2",2\n"3",3\n',
        "id,w\n1,0\n2,2\n3,3",
    ],
)
def test_weights_in_a_file_of_their_own(read, write, content):
    assert read(DATA, weights=write(content, "w.csv")).weights.tolist() == [0, 2, 3]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("w\n1\n2\n", "has 2 rows, but .* has 3"),
        ("5\n2\n3\n4\n", "has 4 rows"),
        (DATA, "one column"),
        ("w\n1\nNA\n2\n", r"w\.csv, line 3"),
    ],
)
def test_weights_that_do_not_fit(read, write, content, message):
    with pytest.raises(ValueError, match=message):
        read(DATA, weights=write(content, "w.csv"))


@given(st.lists(st.sampled_from([None, "", "NA", "1.2.3", "oops", "inf"]), min_size=1, max_size=6))
def test_dropping_keeps_exactly_the_sound_rows(read, write, faults):
    faults = [None, *faults, None, None]
    content = "x,y\n" + "".join(f"{n},{n if f is None else f}\n" for n, f in enumerate(faults))
    weights = write("w\n" + "".join(f"{n}\n" for n in range(len(faults))), "w.csv")
    points = read(content, weights=weights, drop_missing=True)
    sound = [n for n, fault in enumerate(faults) if fault is None]
    assert points.X.tolist() == [[n, n] for n in sound]
    assert points.rows.tolist() == points.weights.tolist() == sound
    n_dropped = len(faults) - len(sound)
    assert (f"dropped {n_dropped} row" in "".join(points.notices)) == bool(n_dropped)


def test_a_gap_in_an_unused_column_drops_nothing(read):
    assert len(read("x,y\n1,\n2,3\n", columns="x", drop_missing=True).X) == 2


@pytest.mark.parametrize("scale", [1, 1e-200, 1e200])
def test_standardizing_agrees_with_scikit_learn(read, scale):
    X = np.column_stack([np.random.default_rng(0).normal(5, 2, (20, 2)), np.full(20, 0.1)])
    points = read(pd.DataFrame(X * scale).to_csv(), standardize=True)
    assert pytest.approx(StandardScaler().fit_transform(X), abs=1e-12) == points.X
    assert points.scaling.undo(points.X) == pytest.approx(X * scale, rel=1e-12, abs=0)


def labels_in(write, content, **options):
    table = read_table(write(DATA))
    return select_points(table, labels=write(content, "labels.csv"), **options).labels.tolist()


@pytest.mark.parametrize(
    ("content", "labels"),
    [
        ("0\n1\n-1\n", ["0", "1", "-1"]),
        ("0.0e+00\n1.0e+00\n-1.0e+00\n", ["0", "1", "-1"]),
        ("0\n0\n1\n-1\n", ["0", "1", "-1"]),
        (",0\n0,2\n1,1\n2,2\n", ["2", "1", "2"]),
        ('"","x"\n"1",2\n"2",1\n"3",0\n', ["2", "1", "0"]),
        ('"x"\n"1" "a b"\n"2" "c"\n"3" "c"\n', ["a b", "c", "c"]),
        ("a\nb\nnone\n", ["a", "b", "none"]),
        ("noise\n1\nnoise\n", ["noise", "1", "noise"]),
        ("kind\na\nb\nb\n", ["a", "b", "b"]),
        ("Iris setosa\nIris nova\nIris nova\n", ["Iris setosa", "Iris nova", "Iris nova"]),
        ("group 1\ngroup 2\ngroup 1\n", ["group 1", "group 2", "group 1"]),
        ("name,kind\na,u\nb,v\nc,u\n", ["u", "v", "u"]),
        ("x,y,cluster,distance\n1,2,0,0.5\n3,4,0,0.5\n5,9,-1,7.0\n", ["0", "0", "-1"]),
    ],
)
def test_labels_from_any_tool(write, content, labels):
    assert labels_in(write, content) == labels


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("label\n0\n1\n", "has 2 rows"),
        ("label\na\nb\n", "has 2 rows"),
        ("a\nb\na\nb\n", "rows"),
        ("1\nNA\n2\n", "line 2.* missing"),
        ("u,v,w\n1,2,3\n1,2,3\n1,2,3\n", "--label-column"),
    ],
)
def test_labels_that_do_not_fit(write, content, message):
    with pytest.raises(ValueError, match=message):
        labels_in(write, content)


def test_a_missing_label_may_mark_an_outlier(write):
    assert labels_in(write, "1\nNA\n2\n", outlier_label="NA") == ["1", "NA", "2"]


def test_a_start_follows_the_points(read, write):
    points = read("x,y\n0,0\n,1\n2,8\n", drop_missing=True, standardize=True)
    assert read_start(write("1\n7\n0\n", "start.csv"), points, 2).tolist() == [1, 0]
    assert read_start(write("y,x\n4,2\n", "start.csv"), points, 2).tolist() == [[1, 0]]


def test_digits_that_a_float_loses_get_a_notice(read, write):
    times = [f"1700000000.{n:09}" for n in (60, 0, 20, 90)]
    for mark in ".,":
        content = "".join(f"{n};7{mark}5;{t.replace('.', mark)}\n" for n, t in enumerate(times))
        (notice,) = read(f";level;time\n{content}").notices[1:]
        assert notice.startswith("rounded column time to 16 digits")
    assert not read("time\n1700000000.5\n1700000000.25\n1700000001.75\n").notices
    np.save(path := write(b"", "floats.npy"), 1.7e9 + np.arange(4) * 1e-6)
    assert not read(path.read_bytes()).notices
