import csv
import io
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from bnp.files import read_table
from tests.support import DATA, needs_data

POINTS = [[1.5, -2.0], [3.0, 4.25], [1234.5, 6.0]]
PLAIN = "x,y\n1.5,-2\n3,4.25\n1234.5,6\n"
BODY = PLAIN.removeprefix("x,y\n")
TSPLIB = (
    "NAME : t\nDIMENSION : 3\nEDGE_WEIGHT_TYPE: GEO\nNODE_COORD_SECTION\n"
    "001 1.5 -2\n 2  3.0e+00\t4.25\n3 1234.5 6\nEOF\n"
)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("files") / "data.txt"

    def read(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **options)

    return read


def everything(table):
    return table.numbers(range(table.n_columns)).tolist()


NAMED = {
    "plain": PLAIN,
    **{name: PLAIN.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"]},
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "no last newline": PLAIN.strip(),
    **{f"delimiter {mark!r}": PLAIN.replace(",", mark) for mark in [";", "\t", "|", " ", " , "]},
    "aligned": "     x     y\n   1.5    -2\n     3  4.25 \n1234.5     6\n",
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'x,y\n"1,5",-2\n3,"4,25"\n"1234,5",6\n',
    "typeset minus": PLAIN.replace("-", "\N{MINUS SIGN}"),
    "blank lines": "\n" + PLAIN.replace("\n", "\n  \n,\n"),
    "comments": "# by A, B and C\n% more\n" + PLAIN + "# 7,8\n",
    "title": "Field trial,\n\n" + PLAIN,
    "excel hint": "sep=;\n" + PLAIN.replace(",", ";"),
    "trailing delimiters": PLAIN.replace("\n", ",\n"),
    "some trailing delimiters": PLAIN.replace("4.25", "4.25,,"),
    "savetxt": "# x y\n" + BODY.replace(",", " "),
    "pandas index": ",x,y\n7,1.5,-2\n0,3,4.25\n7,1234.5,6\n",
    "pandas index twice": ",Unnamed: 0,x,y\n0,0,1.5,-2\n1,1,3,4.25\n2,2,1234.5,6\n",
    "write.csv2": '"";"x";"y"\n"1";1,5;-2\n"2";3;4,25\n"3";1234,5;6\n',
    "write.table": '"x" "y"\n"1" 1.5 -2\n"2" 3 4.25\n"3" 1234.5 6\n',
    "row names": '"","x","y"\n"a, b",1.5,-2\n"c\nd",3,4.25\n"e",1234.5,6\n',
    "tsplib": TSPLIB,
    "tsplib with demands": TSPLIB.replace("EOF", "DEMAND_SECTION\n1 0\n2 5\n3 5"),
    "tsplib without EOF": TSPLIB.replace("EOF\n", ""),
}


@pytest.mark.parametrize("form", NAMED)
def test_every_form_gives_the_same_table(read, form):
    table = read(NAMED[form])
    assert (table.names, len(table), everything(table)) == (("x", "y"), 3, POINTS)


@pytest.mark.parametrize(
    ("content", "names", "values"),
    [
        (BODY, None, POINTS),
        ("Field trial\n" + BODY, None, POINTS),
        ("1,5;-2\n3;4,25\n1234,5;6\n", None, POINTS),
        ("4\n", None, [[4]]),
        ("1,2\n3,4\n", None, [[1, 2], [3, 4]]),
        ("eruption length\n1.5\n2\n", ("eruption length",), [[1.5], [2]]),
        ('"x"\n"1" 5.5\n"2" 6\n', ("x",), [[5.5], [6]]),
        (",0,1\n0,5,6\n1,7,8\n", ("0", "1"), [[5, 6], [7, 8]]),
        ("0,1,2\n1.0,2.5,3.0\n", ("0", "1", "2"), [[1, 2.5, 3]]),
        (",y\n0.5,1\n1.5,2\n", ("", "y"), [[0.5, 1], [1.5, 2]]),
        ("größe,2θ\n1,2\n", ("größe", "2θ"), [[1, 2]]),
        ("größe,y\n1,2\n".encode("cp1252"), ("größe", "y"), [[1, 2]]),
        ("NODE_COORD_SECTION\n1 4 5 6\n", ("x", "y", "z"), [[4, 5, 6]]),
    ],
)
def test_names_are_told_from_data(read, content, names, values):
    table = read(content)
    assert (table.names, everything(table)) == (names, values)


@pytest.mark.parametrize(
    "first", ["0,1", "2019,2020", "400,450", "x,2020"], ids=["pandas", "years", "rising", "mixed"]
)
def test_a_first_row_that_could_be_either_needs_the_option(read, first):
    content = first + "\n" + "0.5,1.5\n" * 5
    with pytest.raises(ValueError, match=r"line 1: .*--header or --no-header"):
        read(content)
    assert read(content, header=True).names == tuple(first.split(","))
    assert (len(read(content, header=True)), len(read(content, header=False))) == (5, 6)


def test_a_promised_header_may_be_the_comment(read):
    assert everything(read(NAMED["savetxt"], header=True)) == POINTS


@pytest.mark.parametrize(
    ("content", "values"),
    [("v\n1,5\n2,25\n", [[1.5], [2.25]]), ("a;b\n1,234;5\n", [[1.234, 5]])],
)
def test_commas_that_could_be_either_need_the_option(read, content, values):
    with pytest.raises(ValueError, match=r"line 2.*--decimal-comma"):
        everything(read(content))
    assert everything(read(content, decimal_comma=True)) == values


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (" \n\n", "empty"),
        (b"PK\x03\x04\x14\x00\x00\x00\x08", "binary"),
        ("# nothing\n", "no data rows"),
        ("x,y\n", "no data rows"),
        ("x,y\n1,2\n\n3\n", "line 4: the number of fields is 1, but on line 1 it is 2"),
        ("1,2\n3,4,5\n", "line 2: the number of fields is 3"),
        ("x,y\n1,2\n3,\n", r"line 3, column 2 \(y\): '' is a missing value"),
        ("x\ty\tz\n1\t\t2\n", "line 2, column 2 .* missing"),
        ('x\n1\n""\n2\n', "line 3, .* missing"),
        ("NA,2\n3,4\n", "line 1, column 1: 'NA' is a missing value"),
        ("5,2\nnan,4\n", "line 2, column 1: 'nan' is a missing value"),
        ("5,2\n3,-inf\n", "line 2, column 2: '-inf' is not finite"),
        ("5,2\n3,1e999\n", "not finite"),
        ("x\n2024_01\n", "'2024_01' is not a number"),
        ("1.2x\n3\n", "line 1: this could be a header or data"),
        ("2 2\n5 6\n7 8\n", "line 1: this could be a header or data"),
        ("x\n1\n#N/A\n", "line 3: this could be a comment or data"),
        ("id,x\n#1,5\n#2,6\nb,7\n", "line 2: this could be a comment or data"),
        ("x;y\n1,5;1.234\n", "line 2, column 2 .* decimal commas"),
        ('x\n"1,234.5"\n', "line 2, .* thousands separators"),
        ("x\n4 234\n2 500\n", "line 2: the number of fields"),
        ('x,note\n1,"open\n2,shut\n', "line 2: a quote"),
        ("id,x\na,1\nb,2\nTotal,3\n", "line 4: 'Total' looks like a summary"),
        (TSPLIB.replace(": 3", ": 4"), "line 2: DIMENSION is 4, but .* 3 nodes"),
        (TSPLIB.replace("1234.5 6", "1234.5"), "line 7: expected a node number and 2 coordinates"),
        (TSPLIB.replace("1234.5", "abc"), r"line 7, column 1 \(x\): 'abc'"),
        ("NAME: t\nEDGE_WEIGHT_SECTION\n0 1\n", "no NODE_COORD_SECTION"),
        ("NAME: t\nNODE_COORD_SECTION\nEOF\n", "no coordinates"),
    ],
)
def test_a_fault_is_named_in_one_line(read, content, message):
    with pytest.raises(ValueError, match=rf"\A[^\n]*data\.txt.*{message}.*\Z"):
        everything(read(content))


@pytest.mark.parametrize("fault", ["5", "5,6,7", "5,", "5,nan", "5,six", '5,"6'])
def test_a_fault_far_down_is_found(read, fault):
    with pytest.raises(ValueError, match="line 503"):
        everything(read("x,y\n\n" + "1,2\n" * 500 + fault + "\n3,4\n"))


def test_a_path_that_is_no_file(tmp_path):
    with pytest.raises(ValueError, match=r"absent\.csv: no such file"):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(ValueError, match="is a directory"):
        read_table(tmp_path)


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(PLAIN.encode("utf-16"))))
    assert everything(read_table("-")) == POINTS


def test_text_is_a_fault_only_if_selected(read):
    table = read("x,species,y\n1,iris setosa,2\n3,iris nova,4\n")
    assert table.numbers([2, 0]).tolist() == [[2, 1], [4, 3]]
    with pytest.raises(ValueError, match=r"line 2, column 2 \(species\): 'iris setosa'.*--columns"):
        everything(table)
    assert read("1,2,setosa\n3,4,nova\n").numbers([0, 1]).tolist() == [[1, 2], [3, 4]]


def test_columns_go_by_name_and_then_by_number(read):
    table = read("a,1,b,b\n5,6,7,8\n", header=True)
    assert [table.index(column) for column in ["a", "1", "3"]] == [0, 1, 2]
    for unknown in "0", "5", "c":
        with pytest.raises(ValueError, match=r"the columns are 1 \(a\), 2 \(1\), 3 \(b\)"):
            table.index(unknown)
    with pytest.raises(ValueError, match="several columns are named 'b'"):
        table.index("b")


FINITE = st.floats(allow_nan=False, allow_infinity=False)
MATRICES = arrays(float, array_shapes(min_dims=2, max_dims=2), elements=FINITE)


@given(MATRICES, st.sampled_from(" ,;\t"), st.sampled_from(["", "made by a script"]))
def test_savetxt_round_trips(read, matrix, delimiter, comment):
    text = io.StringIO()
    np.savetxt(text, matrix, delimiter=delimiter, header=comment)
    assert everything(read(text.getvalue())) == matrix.tolist()


@given(MATRICES, st.sampled_from(",;\t"), st.text('ab ,;"\n#', max_size=5))
def test_csv_round_trips_beside_any_text(read, matrix, delimiter, note):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow([*(f"x{n}" for n in range(matrix.shape[1])), "note"])
    writer.writerows([*row, note.replace("\n#", "\n")] for row in matrix.tolist())
    assert read(text.getvalue()).numbers(range(matrix.shape[1])).tolist() == matrix.tolist()


@given(st.binary(max_size=30) | st.text('012.,;- \t\n"#xe', max_size=30))
def test_anything_is_read_or_refused_in_one_line(read, content):
    try:
        outcome = np.isfinite(everything(read(content))).all()
    except ValueError as error:
        outcome = "data.txt" in str(error) and "\n" not in str(error)
    assert outcome


@needs_data
@pytest.mark.parametrize("path", sorted(DATA.glob("data/*.[ct]s[vp]")), ids=lambda path: path.name)
def test_public_data_agrees_with_numpy(path):
    lines = [line.strip() for line in path.read_text().splitlines()]
    if path.suffix == ".csv":
        expected = np.loadtxt(lines[1:], delimiter=",", ndmin=2)
    else:
        expected = np.loadtxt([line for line in lines if line[:1].isdigit()])[:, 1:]
    assert everything(read_table(path)) == expected.tolist()
