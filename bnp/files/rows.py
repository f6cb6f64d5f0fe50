"""Check the data rows of a text file or a sheet, and collect them into a table."""

import re
from array import array
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import islice
from operator import countOf
from typing import NamedTuple

from bnp.files.cells import BATCH, Numbers, Packed
from bnp.files.layout import (
    SAMPLE,
    Layout,
    NumberedRow,
    count_label_columns,
    sample_of,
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
    parsed: Parsed | None = None,
    place_name: str = "line",
    delimiter: str = ",",
    decimal_comma: bool | None,
    notices: Sequence[str],
) -> Table:
    """Check each of the data `rows`, and keep the cells of the columns not yet `parsed`.

    Only a large file is `parsed`, and its cells are packed.
    """
    known, mark, is_complete = parsed or Parsed()
    where, width = f"{source}, {place_name}", layout.width
    skipped, short = list(layout.skipped), dict[int, int]()

    def collect(wanted: list[int], notes: list[int]) -> tuple[Sequence[int], dict[int, Column]]:
        even = _pad_rows(where, layout, without_footnotes(rows(), width, notes), delimiter, short)
        return _by_column(where, even, wanted, width, list if parsed is None else Packed)

    places: Sequence[int] = []
    columns: dict[int, Column] = dict(known)
    if not is_complete:
        places, texts = collect([n for n in range(width) if n not in known], skipped)
        if any(len(values) != len(places) for values in known.values()):  # a footnote, say
            places, texts = collect(list(range(width)), [])
        columns |= texts

    def written() -> Iterator[list[str]]:
        for _, row in without_footnotes(rows(), width, []):
            yield row if len(row) == width else (row + [""] * width)[:width]

    ordered = [columns[n] for n in range(width)]
    opening = list(zip(*(row[:SAMPLE] for row in sample_of(written(), len)), strict=True))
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
        (lambda: places or array("i", (line for line, _ in rows()))),
        written,
        place_name=place_name,
        row_label_names=tuple(names[:n_labels]),
        short_rows={row: count - n_labels for row, count in short.items()},
        delimiter=delimiter,
        parsed_mark=mark,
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
    where: str,
    rows: Iterator[NumberedRow],
    wanted: list[int],
    width: int,
    new_column: Callable[[], list[str] | Packed],
) -> tuple[Sequence[int], dict[int, Column]]:
    places, columns, last = array("i"), {n: new_column() for n in wanted}, list[str]()
    while True:
        # One flat list is quicker than many rows, which the garbage collector would keep visiting.
        cells, n_earlier = list[str](), len(places)
        for line, last in islice(rows, max(BATCH // width, 10)):
            places.append(line)
            cells += last[:width] if len(wanted) == width else [last[n] for n in wanted]
        if len(places) == n_earlier:
            break
        for slot, column in enumerate(columns.values()):
            column.extend(cells[slot :: len(wanted)])
    for n, column in columns.items():  # a spreadsheet's row of totals would pass for a far point
        if _SUMMARY.fullmatch(last[n].strip()) and countOf(column, last[n]) == 1:
            fix = f"pass --skip-lines {places[-1]}, or rename the row if it is data"
            raise ValueError(f"{where} {places[-1]}: {last[n]!r} looks like a summary; {fix}")
    return places, dict(columns)
