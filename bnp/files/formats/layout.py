"""Finding the table among a file's rows: titles above it, its header, and notes below it."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from statistics import multimode

from bnp.files.formats.header import is_header, lacks_label_name
from bnp.files.limits import check_size
from bnp.files.values.cells import is_number, is_text

NumberedRow = tuple[int, list[str]]

SAMPLE = 100
"""The layout is worked out from this many rows."""
_UNIT = re.compile(r"[(\[].*[)\]]|[kcmµn]?(m[²³23]?|g|s|l|L|V|A|W|Pa|Hz)(/\w+)?|°[CF]?|[%$€£¥-]|")


@dataclass(frozen=True)
class Layout:
    """Rows have `width` cells, as line `top` shows, and the data starts on line `start`."""

    names: list[str] | None
    width: int
    top: int
    start: int
    skipped: list[int]


def find_layout(where: str, sample: list[NumberedRow], header: bool | None, mark: str) -> Layout:
    """`where` is the file and the word for a place in it; `mark` is the delimiter."""
    check_size(where.rpartition(",")[0], columns=max(width_of(row) for _, row in sample))
    n_titles = _count_titles(sample, mark)
    skipped = [line for line, _ in sample[:n_titles]]
    (top, first), *below = sample[n_titles:]
    rows = [row for _, row in below]
    if header is not False and lacks_label_name([first, *rows], mark):
        first = ["", *first]
    # The last cells of the first row may be empty.
    width = max(width_of(first), min(len(first), _usual_width(rows or [first])))

    has_units = len(rows) > 1 and _is_units(rows[0], rows[1]) and not any(map(is_number, first))
    if header is None:
        header = is_header([first, *rows[has_units:]])
    if header is None:
        fix = "pass --header or --no-header"
        raise ValueError(f"{where} {top}: this could be a header or data; {fix}")
    if not header:
        return Layout(None, width, top, top, skipped)
    if has_units:
        skipped.append(below.pop(0)[0])
    if not below:
        raise ValueError(f"{where} {top}: there are no data rows below this header")
    names = [" ".join(name.split()) for name in first[:width]]
    return Layout(names, width, top, below[0][0], skipped)


def without_footnotes(
    rows: Iterable[NumberedRow], width: int, skipped: list[int]
) -> Iterator[NumberedRow]:
    """The rows, but for lone sentences at the very end, whose lines are added to `skipped`."""
    held: list[NumberedRow] = []
    previous = 0
    for line, row in rows:
        is_alone = width > 1 and not any(row[1:]) and previous and is_text(row[0])
        if is_alone and (held or line > previous + 1 or _is_sentence(row)):
            held.append((line, row))
        else:
            if held:
                yield from held
                held.clear()
            yield line, row
        previous = line
    skipped += [line for line, _ in held]


def width_of(row: Sequence[str]) -> int:
    """The number of cells, not counting those left by trailing delimiters."""
    return next((n for n in range(len(row), 0, -1) if row[n - 1].strip()), 1)


def _usual_width(rows: Sequence[Sequence[str]]) -> int:
    return max(multimode(map(width_of, rows)))


def _is_sentence(row: list[str]) -> bool:
    return ": " in row[0] or (len(row) == 1 and " " in row[0].strip())


def _is_units(row: list[str], below: list[str]) -> bool:
    """Whether it holds nothing but units, some of them above numbers."""
    cells = [cell.strip() for cell in row]
    units = [cell for cell, value in zip(cells, below, strict=False) if is_number(value)]
    is_one_word = len(cells) == 1 and cells[0].isalpha()
    return any(map(is_text, units)) and all(map(_UNIT.fullmatch, cells)) and not is_one_word


def _count_titles(sample: list[NumberedRow], mark: str) -> int:
    """How many rows stand above the header or, without a header, above the data."""
    rows = [row for _, row in sample]
    body = rows[len(rows) // 2 :]
    width = _usual_width(body)
    model = next(row for row in reversed(body) if width_of(row) == width)
    numeric = [n for n, cell in enumerate(model[:SAMPLE]) if is_number(cell)]

    def is_names(index: int) -> bool:
        row = rows[index]
        cells = [row[n] for n in numeric if n or row[0]] if width_of(row) >= width else []
        fits = bool(cells) and all(map(is_text, cells)) and (mark != " " or len(row) == width)
        return fits or lacks_label_name(rows[index:], mark)

    n_plain = _count_plain_titles(rows, width, mark)
    if width == 1 and n_plain:  # the table is wider than its mostly empty rows suggest
        return n_plain
    header, may_be_table = None, False
    for index, (line, row) in enumerate(sample[:-1]):
        if row == [""]:  # a blank line, as a spreadsheet saves one column
            continue
        is_close = line == sample[index - 1][0] + 1 and rows[index - 1] != [""]
        if header is not None and is_close and _is_units(row, model):
            break
        if not (is_close and may_be_table) and is_names(index):
            header, may_be_table = index, False
        is_full = width_of(row) == width and all(row[n].strip() for n in numeric)
        if is_full and not row[0].rstrip().endswith(":"):
            if all(is_number(row[n]) for n in numeric):
                break
            may_be_table = True
        elif not any(map(is_text, row)):
            break
    return n_plain if header is None else header


def _count_plain_titles(rows: list[list[str]], width: int, mark: str) -> int:
    """Single cells of text above a wider table, unless they may head one column such as 1,5."""
    for index, row in enumerate(rows):
        is_prose = mark == " " and len(row) > width and sum(map(is_text, row)) > width
        if is_prose and index + 1 < len(rows):
            continue
        if width_of(row) > 1:
            return 0 if is_number(mark.join(row)) else index
        if not is_text(row[0]):
            break
    return 0
