"""Excel workbooks. They are streamed, since pandas would fill out a sparse sheet of any size."""

import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import openpyxl
from openpyxl.worksheet.cell_range import CellRange
from openpyxl.worksheet.formula import ArrayFormula

from bnp.files.cells import Stored, is_number
from bnp.files.dialect import NO_DELIMITER, Dialect
from bnp.files.layout import SAMPLE, NumberedRow, below_dashes, find_layout, width_of
from bnp.files.rows import gather
from bnp.files.source import check_size, reading
from bnp.files.table import Table
from bnp.files.triangles import find_square
from bnp.wording import listed

_ROWS_IN_A_SHEET = 2**20
_UNSAVED_FORMULA = re.compile(rb'<c (?![^>]*t="str")[^>]*><f[^<]*(</f>)?(<v ?/>|<v></v>)?</c>')
_ZERO_FORMULA = re.compile(rb"<f[^<]*(</f>)?<v>0</v>")
_UNCALCULATED = re.compile(rb'fullCalcOnLoad="(1|true)"')
_STRICT = b"purl.oclc.org/ooxml"
_OTHER_ARCHIVES = {
    ".npy": "NumPy's .npz",
    "content.xml": "an OpenDocument file",
    "workbook.bin": "a binary .xlsb workbook",
}


def parse_workbook(source: str, data: bytes, dialect: Dialect) -> Table:
    """The sheet that was asked for, or else the first visible one that holds numbers."""
    with reading(source, "workbook"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
        check_size(f"{source}, unpacked", bytes=sum(part.file_size for part in parts))
        # XlsxWriter stores 0 for each formula, and asks the spreadsheet program to calculate.
        has_placeholders = bool(_UNCALCULATED.search(_settings(source, archive)))
        has_placeholders &= not dialect.is_legacy
        signs = [_UNSAVED_FORMULA, *[_ZERO_FORMULA] * has_placeholders]
        sheets = (archive.read(part) for part in parts if "worksheets/" in part.filename)
        lacks_values = any(sign.search(sheet) for sheet in sheets for sign in signs)

    with reading(source, "workbook"):
        book = _open(data, values=True)
        formulas = _open(data, values=False) if lacks_values else None
        rows: list[NumberedRow] = []
        for title in _candidates(source, book, dialect.sheet):
            cells = _values(book[title])
            if formulas:
                cells = _with_formulas(cells, _values(formulas[title]), has_placeholders, dialect)
            rows = list(_rows(source, cells, dialect))
            if any(is_number(cell) for _, row in rows[:SAMPLE] for cell in row):
                break
    if not rows:
        raise ValueError(f"{source}: there are no data rows")

    notices = []
    if dialect.sheet is None and len(book.worksheets) > 1:
        notices.append(f"read the sheet {title!r} of {listed(book.sheetnames)}; see --sheet")
    width = max(len(row) for _, row in rows)
    check_size(source, cells=width * len(rows))
    margin = min(next(n for n, cell in enumerate(row) if cell.strip()) for _, row in rows)
    rows = [(line, row[margin:] + [""] * (width - len(row))) for line, row in rows]
    as_table = partial(gather, source, place_name="row", decimal_comma=dialect.decimal_comma)
    is_matrix = bool(dialect.is_matrix)
    if is_matrix and (square := find_square(source, "row", rows, NO_DELIMITER, dialect.header)):
        return as_table(square.layout, square.rows, notices=notices + square.notices)
    layout = find_layout(f"{source}, row", rows[:SAMPLE], dialect.header, NO_DELIMITER, is_matrix)
    layout = layout if dialect.is_legacy else below_dashes(layout, rows[:SAMPLE])
    body = [(line, row) for line, row in rows if line >= layout.start]
    # Cells beside the table cannot shift it, as they could in text.
    width = max(layout.width, *(width_of(row) for _, row in body))
    names = layout.names and layout.names + [""] * (width - layout.width)
    return as_table(replace(layout, names=names, width=width), lambda: body, notices=notices)


def _settings(source: str, archive: zipfile.ZipFile) -> bytes:
    """The workbook's own part. An archive of another kind is refused by name."""
    names = archive.namelist()
    if (part := next((name for name in names if name.endswith("workbook.xml")), None)) is None:
        kinds = (kind for end, kind in _OTHER_ARCHIVES.items() for n in names if n.endswith(end))
        kind = next(kinds, None)
        fix = f"it is {kind}, so save it as CSV, xlsx or .npy" if kind else "unpack it first"
        raise ValueError(f"{source}: this archive is no xlsx workbook; {fix}")
    if _STRICT in (settings := archive.read(part)):
        raise ValueError(f"{source}: this is Strict Open XML; save it as an ordinary workbook")
    return settings


def _open(data: bytes, *, values: bool) -> Any:
    file = io.BytesIO(data)
    return openpyxl.load_workbook(file, read_only=True, data_only=values, keep_links=False)


def _candidates(source: str, book: Any, wanted: str | None) -> list[str]:
    titles = [sheet.title for sheet in book.worksheets]
    if wanted is None:
        return [title for title in titles if book[title].sheet_state == "visible"]
    known = {str(n): title for n, title in enumerate(titles, 1)} | {t: t for t in titles}
    if str(wanted) not in known:
        raise ValueError(f"{source}: there is no sheet {wanted!r}; there are {listed(titles, 30)}")
    return [known[str(wanted)]]


def _with_formulas(
    values: Iterator[Any], formulas: Iterator[Any], has_placeholders: bool, dialect: Dialect
) -> Iterator[list[Any]]:
    """The rows, with the text of each formula whose value was not saved."""
    unsaved = (None, 0) if has_placeholders else (None,)
    arrays: list[tuple[CellRange, str]] = []  # only an array formula's first cell names it
    for line, (saved, written) in enumerate(zip(values, formulas, strict=False), 1):
        row = list(saved)
        for n, (value, formula) in enumerate(zip(saved, written, strict=True)):
            if value in unsaved and isinstance(formula, ArrayFormula) and not dialect.is_legacy:
                arrays.append((CellRange(formula.ref), formula.text or "="))
            elif value in unsaved:
                row[n] = formula
        arrays = [(cells, text) for cells, text in arrays if line <= cells.max_row]
        for cells, text in arrays:
            row += [None] * (cells.max_col - len(row))
            row[cells.min_col - 1 : cells.max_col] = [text] * cells.size["columns"]
        yield row


def _rows(source: str, cells: Iterator[Any], dialect: Dialect) -> Iterator[NumberedRow]:
    """Each row that is not blank."""
    n_cells = 0
    for line, values in enumerate(cells, 1):
        if line > _ROWS_IN_A_SHEET:
            raise ValueError(f"{source}: too large; a sheet has at most {_ROWS_IN_A_SHEET:,} rows")
        n_cells += len(values)
        check_size(source, cells=n_cells)
        if values.count(None) == len(values) or any(line in span for span in dialect.skipped):
            continue
        row = ["" if value is None else _as_cell(value) for value in values]
        if "".join(row).strip():
            yield line, row[: width_of(row)]


def _values(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # some programs state them wrongly
    return sheet.iter_rows(values_only=True)


def _as_cell(value: object) -> str:
    return Stored(value) if type(value) in (int, float) else str(value)
