"""Check the data rows of a text file or a sheet, and collect them into a table."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

from bnp.files.cells import Numbers
from bnp.files.layout import (
    SAMPLE,
    Layout,
    NumberedRow,
    count_label_columns,
    width_of,
    without_footnotes,
)
from bnp.files.table import Column, Table
from bnp.wording import listed

LABELS_LEFT_OUT = "left out the unnamed first column (row labels)"
_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average|summe|gesamt):?", re.IGNORECASE)


class Parsed(NamedTuple):
    """Columns that are numbers already, their decimal mark, and whether there is nothing else."""

    columns: Mapping[int, Numbers] = {}
    mark: str = "."
    is_complete: bool = False


def gather(
    source: str,
    layout: Layout,
    rows: Callable[[], Iterable[NumberedRow]],
    *,
    parsed: Parsed,
    place_name: str = "line",
    delimiter: str = ",",
    decimal_comma: bool | None,
    notices: Sequence[str],
) -> Table:
    """Check each of the data `rows`, and keep the cells of the columns not yet `parsed`."""
    known = parsed.columns
    where, width = f"{source}, {place_name}", layout.width
    skipped, short = list(layout.skipped), dict[int, int]()
    places: list[int] = []
    columns: dict[int, Column] = dict(known)
    if not parsed.is_complete:
        unknown = [n for n in range(width) if n not in known]
        even = _pad_rows(where, layout, without_footnotes(rows(), width, skipped), delimiter, short)
        places, texts = _by_column(even, unknown, width)
        _refuse_summary(where, texts, places)
        if any(len(values) != len(places) for values in known.values()):  # a footnote, say
            unknown = list(range(width))
            even = _pad_rows(where, layout, without_footnotes(rows(), width, []), delimiter, short)
            places, texts = _by_column(even, unknown, width)
        columns |= dict(zip(unknown, texts, strict=True))

    def written() -> Iterator[list[str]]:
        for _, row in without_footnotes(rows(), width, []):
            yield row if len(row) == width else (row + [""] * width)[:width]

    ordered = [columns[n] for n in range(width)]
    opening = list(zip(*(row[:SAMPLE] for row in islice(written(), SAMPLE)), strict=True))
    names = layout.names or []
    n_labels = count_label_columns(names[:SAMPLE], opening) if names else 0
    notices = list(notices)
    if skipped:
        plural = "s" * (len(skipped) > 1)
        notices.append(f"skipped {place_name}{plural} {listed(skipped)} (title, units or note)")
    if any(any(cells) for cells in opening[:n_labels]):
        notices.append(LABELS_LEFT_OUT)
    return Table(
        source,
        tuple(names[n_labels:]) or None,
        ordered[n_labels:],
        (lambda: places or [line for line, _ in rows()]),
        written,
        place_name=place_name,
        row_label_names=tuple(names[:n_labels]),
        short_rows={row: count - n_labels for row, count in short.items()},
        delimiter=delimiter,
        parsed_mark=parsed.mark,
        decimal_comma=decimal_comma,
        notices=notices,
    )


def _pad_rows(
    where: str, layout: Layout, rows: Iterable[NumberedRow], delimiter: str, short: dict[int, int]
) -> Iterator[NumberedRow]:
    """Refuse long rows. Short ones are filled, and noted in `short`."""
    width = layout.width
    for index, (line, row) in enumerate(rows):
        if len(row) < width:
            short[index] = len(row)
            row = row + [""] * (width - len(row))
        elif len(row) > width and width_of(row) > width:
            fix = "quote cells that hold the delimiter, or pass --delimiter or --skip-lines"
            if width == 1 and delimiter == ",":
                fix = "pass --decimal-comma if commas are decimal marks, or else --skip-lines"
            elif width == 1:
                fix = "pass --delimiter none if this is one column, or else --skip-lines"
            counts = f"is {width_of(row)}, but on line {layout.top} it is {width}"
            raise ValueError(f"{where} {line}: the number of fields {counts}; {fix}")
        yield line, row


def _by_column(
    rows: Iterable[NumberedRow], wanted: list[int], width: int
) -> tuple[list[int], list[list[str]]]:
    # One flat list is quicker than many rows, which the garbage collector would keep visiting.
    places, cells = [], []
    for line, row in rows:
        places.append(line)
        cells += row[:width] if len(wanted) == width else [row[n] for n in wanted]
    return places, [cells[slot :: len(wanted)] for slot in range(len(wanted))]


def _refuse_summary(where: str, columns: list[list[str]], places: Sequence[int]) -> None:
    """A spreadsheet's row of totals would pass for a far point."""
    for column in columns:
        if _SUMMARY.fullmatch(column[-1].strip()) and column.count(column[-1]) == 1:
            fix = f"pass --skip-lines {places[-1]}, or rename the row if it is data"
            raise ValueError(f"{where} {places[-1]}: {column[-1]!r} looks like a summary; {fix}")
