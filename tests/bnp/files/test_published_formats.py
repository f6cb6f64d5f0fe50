"""The forms in which data sets are published, and their classes and identifiers."""

import bz2
import datetime
import io
import json
import lzma
import sys
from decimal import Decimal
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import savemat
from scipy.spatial.distance import cdist

import bnp
from bnp.cli import main
from bnp.files import read_points
from tests.support import DATA, needs_data

X = np.array([[0.5, 1.5], [0, 2.25], [1.25, 1], [6.5, 4], [7, 5.5], [6.25, 4.5], [3, -8.5]])
CLASSES = [3, 9, 3, 9, 3, 9, 5]
IDS = [402_117, 118_090, 970_331, 118_104, 655_260, 402_988, 231_745]


@pytest.fixture
def read(write):
    return lambda content, **options: read_points(write(content), **options)


def lines(form):
    rows = zip(X.tolist(), CLASSES, IDS, strict=True)
    return "".join(form.format(x=x, y=y, c=c, id=i) + "\n" for (x, y), c, i in rows)


def mat(version="5", **variables):
    savemat(file := io.BytesIO(), variables, format=version, do_compression=True)
    return file.getvalue()


def arff(last="@attribute class {3, 5,9}", row="{x},{y},{c}"):
    head = "% by A\n\n@RELATION 'a b'\n@Attribute 'x'\tREAL\n @attribute \"y y\" numeric\n"
    return f"{head}{last}\n\n@data\n% first\n{lines(row)}"


FRAME = pd.DataFrame(X, columns=["x", "y"])
LIBSVM = lines("{c} 1:{x} 2:{y}").replace(" 1:0.0", "")
DISPLAY = "NAME: a\nDIMENSION: 7\nEDGE_WEIGHT_SECTION\n1 2 3\nDISPLAY_DATA_SECTION\n"
READABLE = {
    "arff": (arff(), "left out column class (nominal)"),
    "arff, no space": (arff("@attribute c{'3',é}"), "left out column c (nominal)"),
    "arff, text": (arff("@attribute s string", "{x}, {y}, 'a, b\\'s'"), "column s (nominal)"),
    "arff, spaces": (arff(row="{x}\t{y} {c}"), "left out column class (nominal)"),
    "arff, numeric class": (arff("@attribute CLASS integer"), "left out column CLASS (class)"),
    "arff, comments": (
        arff("@attribute c {3,5,9} % the class", "{x},{y},{c} % first, 'and").replace(
            "REAL", "real %{"
        ),
        "left out column c (nominal)",
    ),
    "arff, a bare comment mark": (arff("", "{x},{y} %"), None),
    "arff, quotes": (
        arff("@attribute 'a {1} %' string", "{x},{y},\"5%, 'b'\" % c").replace("'x'", "'x{1}'"),
        "left out column a {1} % (nominal)",
    ),
    "arff, a date": (
        arff("@attribute t date \"yyyy-MM-dd'T'HH:mmZ\"", "{x},{y},2020-01-02T03:04+0100"),
        "left out column t (nominal)",
    ),
    "keel": (arff("@attribute c {3,5,9}\n@inputs x, y\n@outputs c"), "column c (nominal)"),
    "libsvm": (LIBSVM, "left out column label (class)"),
    "libsvm, from 0": (lines("+1 qid:4 0:{x} 1:{y} # a"), "left out column label (class)"),
    "libsvm, bzip2": (bz2.compress(LIBSVM.encode()), "left out column label (class)"),
    "xz": (lzma.compress(lines("{x},{y}").encode()), None),
    "mat": (mat(X=X, y=np.c_[CLASSES]), "left out column y (class)"),
    "mat, version 4": (mat("4", X=X, y=np.c_[CLASSES]), "left out column y (class)"),
    "mat, sparse": (mat(fea=sparse.csc_array(X), gnd=CLASSES), "left out column gnd (class)"),
    "mat, any name": (mat(points=X, k=2, about="a"), "read the variable points of"),
    "parquet": (FRAME.to_parquet(), None),
    "parquet, shuffled index": (FRAME.set_axis(IDS).to_parquet(), None),
    "parquet, named index": (
        FRAME.set_axis(pd.Index(IDS, name="n")).to_parquet(),
        "left out column n (row labels)",
    ),
    "parquet, types": (
        FRAME.assign(
            x=[Decimal(x) for x in X[:, 0]],
            y=FRAME.y.astype("Float32"),
            code=list(map(str, IDS)),
            day=datetime.date(2024, 1, 2),
            kind=pd.Categorical(map(str, CLASSES)),
            vector=list(X),
        ).to_parquet(),
        "left out column code, day, kind, vector (not numbers)",
    ),
    "tsplib, display": (DISPLAY + lines("{id} {x} {y}"), "read DISPLAY_DATA_SECTION"),
    "fenced": (f"```csv\nx,y\n{lines('{x},{y}')}```\n", None),
    "dashes for units": ("x,y\n-,-\n" + lines("{x},{y}"), "skipped line 2"),
    "markdown": ("| x | y |\n|---|--:|\n" + lines("| {x} | {y} |"), "skipped line 2"),
    **{
        name: (f"x,y,{name}\n" + lines("{x},{y},{c}.0"), f"left out column {name} (class)")
        for name in ("label", "Class", "target", "cluster", "true_label", "is_outlier")
    },
    **{
        name: (f"{name},x,y\n" + lines("{id},{x},{y}"), f"left out column {name} (identifier)")
        for name in ("Sample code number", "postcode")
    },
    "repeated id": ("site_id,x,y\n" + lines("{c},{x},{y}"), "column site_id (identifier)"),
}


@pytest.mark.parametrize(("content", "notice"), READABLE.values(), ids=READABLE)
def test_the_points_alone_are_read(read, content, notice):
    points = read(content)
    assert points.X.tolist() == X.tolist()
    assert notice in " ".join(points.notices) if notice else not points.notices


@pytest.mark.parametrize(
    ("kind", "column"), [("arff", "class"), ("libsvm", "label"), ("mat", "y"), ("target", "target")]
)
def test_a_class_can_be_chosen_or_serve_as_labels(read, kind, column):
    content = READABLE[kind][0]
    assert read(content, labels=column).labels.tolist() == list(map(str, CLASSES))
    assert read(content, columns=f"1-2,{column}").X.tolist() == np.c_[X, CLASSES].tolist()


DISTANCES = "\n".join(",".join(map(str, row)) for row in cdist(X, X))


@pytest.mark.parametrize(
    ("content", "options", "notices"),
    [
        (
            lines("{id},{x},{y}"),
            {},
            "column 1 looks like an identifier, but is used; --exclude 1 leaves it out "
            "column 1 carries nearly all the spread (99.9%); "
            "--standardize gives the columns equal spread",
        ),
        (
            lines("{id},{x},{y}"),
            {"standardize": True},
            "column 1 looks like an identifier, but is used; --exclude 1 leaves it out",
        ),
        (
            lines("{x},{y},{c}"),
            {},
            "column 3 looks like a class, but is used; --exclude 3 leaves it out",
        ),
        (
            "x,target\n" + lines("{x},{y}"),
            {},
            "column target is named like a class, but is used; --exclude target leaves it out",
        ),
        (
            lines("{x},{y}e3"),
            {"columns": "1,2"},
            "column 2 carries nearly all the spread (99.9%); "
            "--standardize gives the columns equal spread",
        ),
        (
            DISTANCES,
            {},
            "this looks like a distance matrix, but its rows are taken as coordinates; "
            "--metric precomputed reads it as one",
        ),
        (lines("{x},{y},{c}"), {"columns": "1-3"}, ""),
        ("label\n" + lines("{c}"), {}, ""),
        (lines("{id} {id}"), {}, ""),
    ],
)
def test_a_doubtful_column_is_used_with_a_notice(read, content, options, notices):
    assert " ".join(read(content, **options).notices) == notices


@needs_data
def test_ordinary_tables_have_neither_class_nor_identifier():
    tables = sorted((DATA / "data" / "tables").glob("*.csv.gz"))
    if not tables:
        pytest.skip("the everyday tables are not here")
    assert [read_points(path, standardize=True).notices for path in tables] == [()] * len(tables)


def test_times_of_day_are_not_libsvm(read):
    assert read("1.5 10:30\n2.5 9:15\n4.5 11:00\n").X.ravel().tolist() == [1.5, 2.5, 4.5]
    for times in "10:30", "08:15 17:30", "8:00 17:30", "22:15 6:30":
        assert read(f"7 {times}\n9 {times}\n").X.tolist() == [[7], [9]]


@pytest.mark.parametrize(
    ("content", "features"),
    [
        ("1 1:10 2:25\n2 1:11 2:05\n", [[10, 25], [11, 5]]),
        ("0.5 1:10\n1.5 1:12\n", [[10], [12]]),
        ("1 2:10\n2 2:11 3:30\n", [[0, 10, 0], [0, 11, 30]]),
        ("1 1:10 3:25\n2 2:11 3:30\n", [[10, 0, 25], [0, 11, 30]]),
    ],
)
def test_features_below_60_are_not_times(read, content, features):
    assert read(content).X.tolist() == features


def test_the_weights_of_arff_instances_are_a_column(read):
    content = "@attribute x real\n@attribute y real\n@data\n1,2,{0.5}\n3,4\n5,6, {7} % heavy\n"
    assert read(content).X.tolist() == [[1, 2], [3, 4], [5, 6]]
    assert "--weights instance_weight" in read(content).notices[0]
    assert read(content, weights="instance_weight").weights.tolist() == [0.5, 1, 7]


def test_a_matlab_vector_named_x_is_the_data(read):
    for name in "X", "x":
        assert read(mat(**{name: X[:, 0]}, other=np.eye(3))).X.tolist() == X[:, :1].tolist()
    assert read(mat(x=X[:, 0], data=X)).X.tolist() == X.tolist()


def test_minutes_are_converted_on_the_globe_only(read):
    content = "NAME: a\nEDGE_WEIGHT_TYPE: GEO\nNODE_COORD_SECTION\n1 48.30 -9.45\n2 -0.15 120.06\n"
    assert (
        pytest.approx(np.array([[48.5, -9.75], [-0.25, 120.1]]))
        == read(content, metric="haversine").X
    )
    assert len(read(content, metric="haversine").notices) == 1, "none doubts the order of x and y"
    as_written = [[48.3, -9.45], [-0.15, 120.06]]
    assert read(content).X.tolist() == as_written
    assert read(content.replace("GEO", "GEOM"), metric="haversine").X.tolist() == as_written


LARGE = np.array([1, 62, 123], dtype=np.uint64) + np.uint64(2**63)


def test_unsigned_integers_keep_their_last_digits(read):
    def saved(save):
        save(file := io.BytesIO())
        return file.getvalue()

    for content in saved(lambda file: np.save(file, LARGE)), mat(X=np.c_[LARGE]):
        assert read(content).X.ravel().tolist() == LARGE.tolist()
    for beside in [0.5, 1, 2], [-1, 0, 1]:
        frame = pd.DataFrame({"t": LARGE, "v": beside})
        for content in (
            frame.to_parquet(),
            saved(frame.astype({"t": str}).to_excel),
            saved(partial(np.save, arr=frame.to_records(index=False))),
            "@attribute t integer\n@attribute v real\n@data\n"
            + frame.to_csv(None, header=False, index=False),
        ):
            assert read(content).X[:, 0].tolist() == LARGE.tolist()
    with_gap = pd.DataFrame({"t": pd.array([*LARGE, None], "UInt64")}).to_parquet()
    assert read(with_gap, drop_missing=True).X.ravel().tolist() == LARGE.tolist()


REFUSED = {
    "an OR-Library graph": "4 4 2\n1 2 7\n2 3 1\n3 4 9\n1 4 5\n",
    "a DIMACS graph": "c a\np edge 3 2\ne 1 2\ne 2 3\n",
    "a Matrix Market file": "%%MatrixMarket matrix coordinate real general\n2 2 1\n1 2 0.5\n",
    "a MATLAB file of version 7.3": b"MATLAB 7.3 MAT-file\0",
    "an R data file": b"RDX3\nX\n\0\0\0\3",
    "Feather": b"ARROW1\0\0",
    "line 10: this is sparse ARFF": arff(row="{{0 {x}, 1 {y}}}"),
    "line 10: there are 4 values, but 3 attributes": arff(row="{x},{y},{c},1"),
    r"line 11, column 1 \(x\): '\?' is a missing value": arff().replace("0.0,", "?,"),
    "the ARFF header is damaged": arff("@attribute c colour"),
    "no @data line": "@relation a\n@attribute x real\n",
    "the LIBSVM file is damaged": LIBSVM + "1 2:1 1:1\n",
    "the limit is 100,000 columns": LIBSVM + "1 2000000000:1\n",
    r"name the variable with --sheet; the matrices are a \(7, 2\), b": mat(a=X, b=X),
    r"X has shape \(2, 2, 2\)": mat(X=np.ones((2, 2, 2))),
    "no matrix of numbers": mat(s={"X": X}),
    "must hold real numbers, not complex": mat(X=X * 1j),
    "the MATLAB file is damaged": mat(X=X)[:-20],
    "the Parquet file is damaged": FRAME.to_parquet()[:-20],
    r"row \(from 0\) 1, column 1 \(x\).* missing": FRAME.replace(0, np.nan).to_parquet(),
    "the bzip2 file is damaged": bz2.compress(LIBSVM.encode())[:-9],
}


@pytest.mark.parametrize(("message", "content"), REFUSED.items(), ids=REFUSED)
def test_a_refusal_names_the_cause(read, message, content):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_a_matlab_variable_is_chosen_by_name(read):
    assert read(mat(a=X, b=2 * X), sheet="b").X.tolist() == (2 * X).tolist()


def test_parquet_without_pyarrow_names_the_extra(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ValueError, match=r"bnp\[parquet\]"):
        read(READABLE["parquet"][0])


def test_a_result_that_took_minutes_for_decimals_still_verifies(write, tmp_path):
    model = {"center": "medoid", "metric": "haversine"}
    bnp.solve(X, 2, **model, method="heuristic").save(saved := tmp_path / "result.json")
    content = "NAME: a\nEDGE_WEIGHT_TYPE: GEO\nNODE_COORD_SECTION\n" + lines("{id} {x} {y}")
    assert main(["verify", str(saved), str(write(content))]) == 0


def test_a_range_of_columns(read):
    assert read("a,b,1-2\n1,2,3\n", columns="1-2").X.tolist() == [[3]], "a name wins"
    assert read("a,b,c\n1,2,3\n", exclude=["1-2"]).X.tolist() == [[3]]
    with pytest.raises(ValueError, match="2-4 is no range of columns 1 to 3"):
        read("a,b,c\n1,2,3\n", columns="2-4")


@pytest.mark.parametrize(
    ("kind", "read_then", "reading"),
    [
        ("label", np.c_[X, CLASSES], {}),
        ("libsvm", np.c_[CLASSES], {}),
        ("dashes for units", X, {"drop_missing": True}),
    ],
)
def test_a_result_from_an_earlier_reading_still_verifies(write, kind, read_then, reading, tmp_path):
    bnp.solve(read_then, 2, 1, method="bnp").save(saved := tmp_path / "result.json")
    saved.write_text(json.dumps(json.loads(saved.read_text()) | {"reading": reading}))
    assert main(["verify", str(saved), str(write(READABLE[kind][0]))]) == 0
    assert main(["verify", str(saved), str(write(lines("{y},{x}")))]) == 1
