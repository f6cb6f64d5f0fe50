"""The many ways to save one table all give its numbers."""

import csv
import gzip
import io
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from bnp.files import cells, delimited, read_points, source
from tests.support import DATA, needs_data

POINTS = [[1.5, -2.0], [3.0, 4.25], [1234.5, 6.0]]
PLAIN = "x,y\n1.5,-2\n3,4.25\n1234.5,6\n"
BODY = PLAIN.removeprefix("x,y\n")
SPACED = BODY.replace(",", " ")
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")
TSPLIB = (
    "NAME : t\nDIMENSION : 3\nEDGE_WEIGHT_TYPE: GEO\nNODE_COORD_SECTION\n"
    "001 1.5 -2\n 2  3.0e+00\t4.25\n3 1234.5 6\nEOF\n"
)

NAMED = {
    "plain": PLAIN,
    **{name: PLAIN.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"]},
    **{name: f"Größe\n{PLAIN}".encode(name) for name in ["cp1252", "cp850", "mac-roman"]},
    "shift-jis": f"測定\n{PLAIN}".encode("shift-jis"),
    "gzip": gzip.compress(PLAIN.encode()),
    **{f"ends {end!r}": PLAIN.replace("\n", end) for end in ["\r\n", "\r", "\r\r\n", "\x85"]},
    "no last newline": PLAIN.strip(),
    "end-of-file mark": PLAIN + "\x1a",
    **{f"delimiter {mark!r}": PLAIN.replace(",", mark) for mark in [*";\t| ", " , ", ",\t"]},
    "aligned": "     x     y\n   1.5    -2\n     3  4.25 \n1234.5     6\n",
    "tabs and spaces": "x\ty\n1.5 -2\t\n3\t4.25\n1234.5  6\t\n",
    "decimal commas": EUROPEAN,
    "decimal commas and spaces": EUROPEAN.replace(";", " "),
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "quoted decimal commas": 'x,y\n"1,5",-2\n3,"4,25"\n"1234,5",6\n',
    "thousands": PLAIN.replace("1234.5", '"1,234.5"'),
    **{f"thousands {gap!r}": EUROPEAN.replace("1234", f"1{gap}234") for gap in ". \xa0\u202f'’"},
    "currency": 'x,y\n$1.50,-2 €\n$3.00,4.25 €\n"$1,234.50",6 €\n',
    "percentages": "x,y\n1.5,-200%\n3,425%\n1234.5,600%\n",
    "fortran": "x y\n0.15D+01 -0.2D+01\n0.3D+01 425.0D-02\n0.12345D+04 0.6D+01\n",
    "minus in brackets": PLAIN.replace("-2", "(2)"),
    "minus behind": PLAIN.replace("-2", "2-"),
    "full width": "x,y\n１．５,－２\n3,4.25\n1234.5,6\n",
    "title above tabs": "Run 7\n" + PLAIN.replace(",", "\t"),
    "typeset minus": PLAIN.replace("-", "\N{MINUS SIGN}"),
    "blank lines": "\n" + PLAIN.replace("\n", "\n  \n,\n"),
    "comments": "# by A, B and C\n% more\n" + PLAIN + "# 7,8\n",
    "title": "Field trial,\n\n" + PLAIN,
    "title with a comma": "Field trial, spring\n\n" + PLAIN,
    "title with commas": "Trial 7, by A, in 2024\n" + PLAIN,
    "title above spaces": "The field trial of 2024\nx y\n" + SPACED,
    "title like TSPLIB": "NAME: trial\n" + PLAIN,
    "settings": "Site:;North\nYear:;2024\n" + EUROPEAN,
    "units": "x,y\n(cm),[kg]\n" + BODY,
    "footnotes": PLAIN + "\nSource: a survey,\nAll rights reserved\n",
    "excel hint": "sep=;\n" + PLAIN.replace(",", ";"),
    "trailing delimiters": PLAIN.replace("\n", ",\n"),
    "some trailing delimiters": PLAIN.replace("4.25", "4.25,,"),
    "margin": ",Field trial,\n,,\n" + "".join(f",{line}\n" for line in PLAIN.split()),
    "savetxt": "# x y\n" + SPACED,
    "size and names": "3 2\nx y\n" + SPACED,
    "pandas index": ",x,y\n7,1.5,-2\n0,3,4.25\n7,1234.5,6\n",
    "pandas index twice": ",Unnamed: 0,x,y\n0,0,1.5,-2\n1,1,3,4.25\n2,2,1234.5,6\n",
    "write.csv2": '"";"x";"y"\n"1";1,5;-2\n"2";3;4,25\n"3";1234,5;6\n',
    "write.table": '"x" "y"\n"1" 1.5 -2\n"2" 3 4.25\n"3" 1234.5 6\n',
    "row names": '"","x","y"\n"a, b",1.5,-2\n"c\n# d",3,4.25\n"e",1234.5,6\n',
    "remarks left off": "x,y,note\n1.5,-2\n3,4.25,odd\n1234.5,6\n",
    "tsplib": TSPLIB,
    "tsplib with demands": TSPLIB.replace("EOF", "DEMAND_SECTION\n1 0\n2 5\n3 5"),
    "tsplib without EOF": TSPLIB.replace("EOF\n", ""),
}


@pytest.mark.parametrize("form", NAMED)
def test_every_form_gives_the_same_points(read, form):
    points = read(NAMED[form])
    assert (points.columns, points.X.tolist()) == (("x", "y"), POINTS)


@pytest.mark.parametrize(
    ("content", "names", "values"),
    [
        (BODY, None, POINTS),
        ("Field trial\n" + BODY, None, POINTS),
        ("Our field trial\n" + SPACED, None, POINTS),
        ("1,5;-2\n3;4,25\n1234,5;6\n", None, POINTS),
        ("1,5 2,5\n3,5 4,5\n", None, [[1.5, 2.5], [3.5, 4.5]]),
        ("4\n", None, [[4]]),
        ("1,2\n3,4\n", None, [[1, 2], [3, 4]]),
        ("eruption length\n1.5\n2\n", ("eruption length",), [[1.5], [2]]),
        ('Report\n""\nprice\n$\n1.5\n2\n', ("price",), [[1.5], [2]]),
        ("Report\nx,note\n1.5,\n2,\n", ("x", "note"), [[1.5], [2]]),
        ("(1),(2)\n5,6\n", ("(1)", "(2)"), [[5, 6]]),
        ("v\n1,5\n2\n", ("v",), [[1.5], [2]]),
        ('"x"\n"1" 5.5\n"2" 6\n', ("x",), [[5.5], [6]]),
        (",0,1\n0,5,6\n1,7,8\n", ("0", "1"), [[5, 6], [7, 8]]),
        ("0,1,2\n1.0,2.5,3.0\n", ("0", "1", "2"), [[1, 2.5, 3]]),
        (",y\n0.5,1\n1.5,2\n", ("", "y"), [[0.5, 1], [1.5, 2]]),
        ("größe,2θ\n1,2\n", ("größe", "2θ"), [[1, 2]]),
        ("größe,y\n1,2\n".encode("cp1252"), ("größe", "y"), [[1, 2]]),
        ("NODE_COORD_SECTION\n1 4 5 6\n", ("x", "y", "z"), [[4, 5, 6]]),
        ("x;y\n1,5;1.234\n", ("x", "y"), [[1.5, 1234]]),
        ('x,y\n1.5,"1,234"\n', ("x", "y"), [[1.5, 1234]]),
        ('x\n"12,34,567"\n"1,234"\n', ("x",), [[1234567], [1234]]),
        ("x\ty\n1.234\t1.500\n2.345\t2.000\n", ("x", "y"), [[1.234, 1.5], [2.345, 2]]),
        ("3 2\n" + SPACED, None, POINTS),
        ("12 2\n" + "4 53\n" * 12, None, [[4, 53]] * 12),
        ("2 3\n1 2 3\n7 5 6\n", None, [[1, 2, 3], [7, 5, 6]]),
        ("2 1\n5\n7\n", None, [[5], [7]]),
        ("9 2\n5 6\n", None, [[9, 2], [5, 6]]),
    ],
)
def test_names_and_sizes_are_told_from_data(read, content, names, values):
    points = read(content)
    assert (points.table.names, points.X.tolist()) == (names, values)


@pytest.mark.parametrize(
    ("form", "notice"),
    [
        ("cp1252", "Windows-1252"),
        ("thousands", "'1,234.5' as 1234.5"),
        ("percentages", "'-200%' as -2"),
        ("settings", "skipped lines 1, 2"),
        ("footnotes", "skipped lines 6, 7"),
        ("comments", "look like rows: line 7"),
        ("size and names", "3 rows of 2"),
        ("write.csv2", "row labels"),
    ],
)
def test_what_was_skipped_or_assumed_is_told(read, form, notice):
    assert notice in "\n".join(read(NAMED[form]).notices)
    assert read(PLAIN).notices == ()


def test_a_promised_header_may_be_the_comment(read):
    assert read(NAMED["savetxt"], header=True).X.tolist() == POINTS


def test_an_encoding_may_be_named(read):
    assert read("вес,рост\n1,2\n".encode("cp1251"), encoding="cp1251").columns == ("вес", "рост")


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(PLAIN.encode("utf-16"))))
    assert read_points("-").X.tolist() == POINTS


def test_large_integers_keep_their_last_digits(read):
    times = [1_700_000_000_000_000_001, 1_700_000_000_000_000_003]
    content = f"t,v\n{times[0]},0.5\n,1\n{times[1]},2\n"
    assert read(content, columns="t", drop_missing=True).X.tolist() == [[t] for t in times]
    assert read(f"t\n{times[0]}\n{times[1]}\n", standardize=True).X.tolist() == [[-1], [1]]
    assert read(content, drop_missing=True).X.tolist() == [[times[0], 0.5], [times[1], 2]]
    assert read(f"t\n{10**30 + 1}\n5\n").X.tolist() == [[1e30], [5]]


def test_unsigned_integers_keep_their_last_digits(read):
    counts = [5, 2**63 + 1, 2**64 - 1]
    content = "t,v\n" + "".join(f"{count},-0.5\n" for count in counts)
    assert read(content).X[:, 0].tolist() == counts
    assert read(content + ",1\n", drop_missing=True).X[:, 0].tolist() == counts
    assert "rounded column t" in read(content + "-1,1\n").notices[0]


@pytest.mark.parametrize(
    "form",
    ["utf-16", "ends '\\r\\r\\n'", "comments", "row names", "currency", "settings", "footnotes"],
)
def test_blocks_and_batches_may_end_anywhere(read, monkeypatch, form):
    notices = read(NAMED[form]).notices
    monkeypatch.setattr(source, "_BLOCK", 3)
    monkeypatch.setattr(cells, "BATCH", 2)
    points = read(NAMED[form])
    assert (points.X.tolist(), points.notices) == (POINTS, notices)


def test_a_large_file_is_held_without_a_string_for_each_cell(write):
    points = read_points(write("name,x,y\n" + "Ulm,1.5,2\nRome,NA,3\n" * 9000), drop_missing=True)
    assert points.X.tolist() == [[1.5, 2]] * 9000
    assert list(map(type, points.table.columns)) == [cells.Packed, np.ndarray, np.ndarray]


FINITE = st.floats(allow_nan=False, allow_infinity=False)
MATRICES = arrays(float, array_shapes(min_dims=2, max_dims=2), elements=FINITE)


@given(MATRICES, st.sampled_from(" ,;\t"), st.sampled_from(["", "made by a script"]))
def test_savetxt_round_trips(read, matrix, delimiter, comment):
    text = io.StringIO()
    np.savetxt(text, matrix, delimiter=delimiter, header=comment)
    assert read(text.getvalue()).X.tolist() == matrix.tolist()


@given(MATRICES, st.sampled_from(",;\t"), st.text('ab ,;"\n#', max_size=5))
def test_csv_round_trips_beside_any_text(read, matrix, delimiter, note):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow([*(f"x{n}" for n in range(matrix.shape[1])), "note"])
    writer.writerows([*row, note] for row in matrix.tolist())
    assert read(text.getvalue()).X.tolist() == matrix.tolist()


@given(
    arrays(int, array_shapes(min_dims=2, max_dims=2), elements=st.integers(-(10**11), 10**11)),
    st.sampled_from([",.", ".,", " ,", "'.", "\u202f,"]),
    st.sampled_from(",;\t"),
)
def test_any_locale_round_trips(read, cents, marks, delimiter):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, quoting=csv.QUOTE_ALL)
    writer.writerow(f"x{n}" for n in range(cents.shape[1]))
    locale = str.maketrans(",.", marks)
    writer.writerows([f"{value:,.2f}".translate(locale) for value in row] for row in cents / 100)
    assert read(text.getvalue()).X.tolist() == (cents / 100).tolist()


def test_every_digit_counts(read):
    values = np.random.default_rng(0).integers(2**62, size=(3000, 2)).view(float)
    assert (values == read("\n".join(f"{x!r},{y:.25e}" for x, y in values.tolist())).X).all()


@given(st.binary(max_size=30) | st.text('012.,;- \t\n\n"#xe', max_size=30), st.booleans())
def test_anything_is_read_or_refused_in_one_line(read, content, drop_missing):
    try:
        outcome = np.isfinite(read(content, drop_missing=drop_missing).X).all()
    except ValueError as error:
        outcome = "data.txt" in str(error) and "\n" not in str(error)
    assert outcome


def outcome_of(path, cells_for_pandas, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "_CELLS_FOR_PANDAS", cells_for_pandas)
        try:
            points = read_points(path, **options)
        except ValueError as error:
            return str(error)
    spelling = points.table.cells(0), points.table.has_decimal_commas
    return points.X.tolist(), points.columns, points.notices, spelling


ODD_CELLS = ["", "NA", "1.234", "1,234", '"2"', "+3", "-0", "1e3", ".5", "5.", "1_0", "True", "inf"]


@settings(max_examples=150)
@given(
    st.lists(st.sampled_from(["x", "id", "index", "a_id", ""]), min_size=2, max_size=2),
    st.sampled_from(["{}", "{:03}", "{:.2f}", "{},0", "{:.1e}", "{}.125"]),
    st.lists(st.sampled_from([*ODD_CELLS, *"0123", "2.5", "2,5"]), min_size=2, max_size=4),
    st.sampled_from(",;\t "),
    st.booleans(),
)
def test_small_and_large_files_are_read_alike(write, names, counter, cells, mark, drop_missing):
    rows = [names, *([counter.format(n), cell] for n, cell in enumerate(cells))]
    path = write("".join(mark.join(row) + "\n" for row in rows))
    small, large = (outcome_of(path, most, drop_missing=drop_missing) for most in (np.inf, 0))
    assert small == large


@needs_data
@pytest.mark.parametrize("path", sorted(DATA.glob("data/*.[ct]s[vp]")), ids=lambda path: path.name)
def test_public_data_agrees_with_numpy(path):
    lines = [line.strip() for line in path.read_text().splitlines()]
    if path.suffix == ".csv":
        expected = np.loadtxt(lines[1:], delimiter=",", ndmin=2)
    else:
        expected = np.loadtxt([line for line in lines if line[:1].isdigit()])[:, 1:]
    points = read_points(path)
    assert points.X.tolist() == expected.tolist()
    assert len(points.notices) == (path.name == "wine.csv"), "proline has nearly all its spread"
