"""Excel workbooks. They are streamed, since pandas would fill out a sparse sheet of any size."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import repeat
from typing import Any

import openpyxl

from bnp.files.cells import Stored, is_number
from bnp.files.dialect import NO_DELIMITER, Dialect
from bnp.files.layout import SAMPLE, NumberedRow, find_layout, width_of
from bnp.files.rows import Parsed, gather
from bnp.files.source import check_size
from bnp.files.table import Table
from bnp.wording import listed

_ROWS_IN_A_SHEET = 2**20
_UNSAVED_FORMULA = re.compile(rb'<c (?![^>]*t="str")[^>]*><f[^<]*(</f>)?(<v ?/>|<v></v>)?</c>')


def parse_workbook(source: str, data: bytes, dialect: Dialect) -> Table:
    """The sheet that was asked for, or else the first visible one that holds numbers."""
    with _reading(source), zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
        if not any(part.filename.endswith("workbook.xml") for part in parts):
            raise ValueError(f"{source}: this archive is no xlsx workbook; save CSV, xlsx or .npy")
        check_size(f"{source}, unpacked", bytes=sum(part.file_size for part in parts))
        sheets = (part for part in parts if "worksheets/" in part.filename)
        lacks_values = any(_UNSAVED_FORMULA.search(archive.read(part)) for part in sheets)

    with _reading(source):
        book = _open(data, values=True)
        formulas = _open(data, values=False) if lacks_values else None
        rows: list[NumberedRow] = []
        for title in _candidates(source, book, dialect.sheet):
            rows = list(_rows(source, book[title], formulas and formulas[title], dialect))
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
    layout = find_layout(f"{source}, row", rows[:SAMPLE], dialect.header, NO_DELIMITER)
    body = [(line, row) for line, row in rows if line >= layout.start]
    # Cells beside the table cannot shift it, as they could in text.
    width = max(layout.width, *(width_of(row) for _, row in body))
    names = layout.names and layout.names + [""] * (width - layout.width)
    return gather(
        source,
        replace(layout, names=names, width=width),
        lambda: body,
        parsed=Parsed(),
        place_name="row",
        decimal_comma=dialect.decimal_comma,
        notices=notices,
    )


@contextmanager
def _reading(source: str) -> Iterator[None]:
    """openpyxl warns of styles that it drops, and fails in many ways on a damaged file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:
        if isinstance(error, ValueError) and str(error).startswith(source):
            raise
        cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
        raise ValueError(f"{source}: the workbook is damaged ({cause})") from None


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


def _rows(source: str, sheet: Any, formulas: Any, dialect: Dialect) -> Iterator[NumberedRow]:
    """Each row that is not blank, with the text of any formula whose value was not saved."""
    n_cells = 0
    fallbacks = _values(formulas) if formulas else repeat(())
    for line, (values, texts) in enumerate(zip(_values(sheet), fallbacks, strict=False), 1):
        if line > _ROWS_IN_A_SHEET:
            raise ValueError(f"{source}: too large; a sheet has at most {_ROWS_IN_A_SHEET:,} rows")
        n_cells += len(values)
        check_size(source, cells=n_cells)
        if texts:
            values = [text if v is None else v for v, text in zip(values, texts, strict=True)]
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
