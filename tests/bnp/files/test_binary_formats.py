"""Workbooks and NumPy's files."""

import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.worksheet.formula import ArrayFormula

from bnp.files import read_points
from bnp.files.source import MOST

ROWS = [["x", "y"], [1.234, -2], [3, 0.1]]


@pytest.fixture
def read(write):
    return lambda content, **options: read_points(write(content), **options)


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def edited(content, old, new):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(file, "w", 8) as target:
        assert any(old in source.read(name) for name in source.namelist())
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))
    return file.getvalue()


def saved(array, save=np.save):
    file = io.BytesIO()
    save(file, array)
    return file.getvalue()


@pytest.mark.parametrize(
    "rows",
    [
        ROWS,
        [[], [None, "Field trial"], [], *([None, *row] for row in ROWS), [], [None, "By A"]],
        [["x", "y"], [1.234, "-2,0"], [" 3 ", "0,1"]],
        [["x", "y", "day", "ok"], *([*row, datetime.date(2024, 1, 2), True] for row in ROWS[1:])],
        [["x", "y"], [1.234, -2, None, "check this"], [3, 0.1]],
    ],
    ids=["plain", "title, margin and note", "numbers as text", "dates", "remark beside"],
)
def test_a_sheet(read, rows):
    points = read(workbook(data=rows))
    assert (points.columns, points.X.tolist()) == (("x", "y"), ROWS[1:])


def test_a_sheet_from_pandas(read):
    content = saved(pd.DataFrame(ROWS[1:], columns=ROWS[0]), lambda file, f: f.to_excel(file))
    assert read(content).X.tolist() == read(content, decimal_comma=True).X.tolist() == ROWS[1:]


def test_a_sheet_that_understates_its_size(read):
    assert read(edited(workbook(data=ROWS), b"A1:B3", b"A1:A2")).X.tolist() == ROWS[1:]


def test_the_first_sheet_with_numbers_is_read_unless_another_is_named(read):
    content = workbook(about=[["A trial"]], data=ROWS, more=[[7, 5]])
    assert read(content).X.tolist() == ROWS[1:]
    assert "sheet 'data'" in read(content).notices[0]
    assert read(content, sheet="more").X.tolist() == read(content, sheet="3").X.tolist() == [[7, 5]]
    with pytest.raises(ValueError, match="there are about, data, more"):
        read(content, sheet="less")


def test_a_formula_counts_by_its_saved_value(read):
    content = workbook(data=[["x", "y"], [2, "=A2*2"]])
    with pytest.raises(ValueError, match=r"row 2, column 2 \(y\): '=A2\*2' is a formula"):
        read(content)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        empty = b"<v />" if b"<v />" in archive.read("xl/worksheets/sheet1.xml") else b"<v></v>"
    assert read(edited(content, empty, b"<v>4</v>")).X.tolist() == [[2, 4]]


@pytest.mark.parametrize("cell", [None, "#DIV/0!", datetime.date(2024, 5, 1), "five"])
def test_a_bad_cell_in_a_sheet(read, cell):
    content = workbook(data=[*ROWS, [], [4, cell]])
    with pytest.raises(ValueError, match=r"row 5, column 2 \(y\)"):
        read(content)
    assert read(content, drop_missing=True).X.tolist() == ROWS[1:]


def test_a_workbook_that_would_swell_is_refused(read, monkeypatch):
    content = workbook(data=ROWS)
    with pytest.raises(ValueError, match="at most 1,048,576 rows"):
        read(edited(content, b'<row r="3"', b'<row r="999999999999"'))
    monkeypatch.setitem(MOST, "bytes", 100_000)
    with pytest.raises(ValueError, match="unpacked: too large"):
        read(edited(content, b"<sheetData>", b"<sheetData>" + b" " * 100_000))


@pytest.mark.parametrize("dtype", ["<f8", ">f8", "f4", "f2", "i1", "u8", "?"])
@pytest.mark.parametrize("order", "CF")
def test_an_array(read, dtype, order):
    array = np.array([[0.1, 2], [3, 0], [5, 6]]).astype(dtype, order=order)
    assert read(saved(array)).X.tolist() == array.tolist()
    assert read(saved(array[:, 0])).X.tolist() == array[:, :1].tolist()


def test_an_array_of_records(read):
    points = read(saved(np.array([("a", 1.5, 2)], dtype=[("n", "U1"), ("x", "f8"), ("y", "i4")])))
    assert (points.columns, points.X.tolist()) == (("x", "y"), [[1.5, 2]])


def promising(shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    return saved(header, np.lib.format.write_array_header_1_0) + bytes(16)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (saved(np.array([[1, 2], [3, np.nan]])), "row .* 1, column 2: 'nan' is a missing value"),
        (saved(np.array([{}, 1])), "pickled"),
        (saved(np.zeros((2, 2, 2))), "shape"),
        (saved(np.zeros((0, 2))), "empty"),
        (saved(np.ones(2, complex)), "real numbers"),
        (promising((10**9, 10**9)), "too large"),
        (promising((1000, 2)), "cut short"),
        (b"\x93NUMPY\x02\x00\xff\xff\xff\xff{", "header is damaged"),
        (saved(np.ones(2), np.savez), "no xlsx workbook"),
        (workbook(data=ROWS)[:-40], "damaged"),
        (edited(workbook(data=ROWS), b"</sheetData>", b""), "damaged"),
        (workbook(data=[]), "no data rows"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_fault_is_named_in_one_line(read, content, message):
    with pytest.raises(ValueError, match=rf"\A[^\n]*data\.txt.*{message}.*\Z"):
        read(content)


def test_a_formula_with_a_placeholder_of_zero_is_refused(read):
    content = edited(workbook(a=[["x", "y"], [1, "=A2*2"], [0, "=A3*2"]]), b"<v />", b"<v>0</v>")
    for options in {}, {"columns": "x,y"}:
        with pytest.raises(ValueError, match=r"row 2, column 2 \(y\).* value was not saved"):
            read(content, **options)
    assert read(content, columns="x").X.tolist() == [[1], [0]]
    calculated = edited(content, b'fullCalcOnLoad="1"', b"")
    assert read(calculated).X.tolist() == [[1, 0], [0, 0]]


@pytest.mark.parametrize("column", ["y", "z"])
def test_no_cell_of_an_unsaved_array_formula_is_read(read, column):
    formula = ArrayFormula("B2:C3", "=A2:A3*{1,2}")
    content = workbook(a=[["x", "y", "z"], [1, formula, 0], [3, 0, 0]])
    with pytest.raises(ValueError, match="value was not saved"):
        read(content)
    with pytest.raises(ValueError, match="value was not saved; no row is without a fault"):
        read(content, columns=["x", column], drop_missing=True)


def test_a_strict_workbook_is_named(read):
    ordinary = b"schemas.openxmlformats.org/spreadsheetml/2006/main"
    with pytest.raises(ValueError, match="Strict Open XML"):
        read(edited(workbook(a=ROWS), ordinary, b"purl.oclc.org/ooxml/spreadsheetml/main"))
