"""Parse the text of cells as numbers, and work out a column's decimal mark."""

import contextlib
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Numbers = NDArray[Any]
"""int64 or uint64 if every cell fits, which keeps the last digits of timestamps; else floats."""
Cells = Iterable[str]
"""A column's text, which can be gone through any number of times."""
BATCH = 2**15
"""So many cells are worked on at a time, since a string takes 50 bytes more than its text."""

_SIGN = "[-+\N{MINUS SIGN}\N{EN DASH}]"
_SPACE = "[ \xa0\u2009\u202f]"
_CURRENCY = "[$€£¥₹]"
_FULL_WIDTH = str.maketrans("．－＋", ".-+")
_INTEGER = re.compile(r"[-+]?\d+")
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)
_NOT_A_DIGIT = re.compile(r"\D")
_EITHER_MARK = re.compile(r"[^\d.,]*[1-9]\d{0,2}[.,]\d{3}[^\d.,]*")
MISSING = {"", "-", "--", "–", "—", ".", "?", "na", "n/a", "<na>", "nan", "-nan", "null", "none"}
SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?])")
# A column's decimal mark is decided by a majority of this many cells.
_VOTES = 200
_GROUP_MARKS = {".": ",", ",": "."}
# Most cells are this simple, and the whole grammar would take ten times as long.
_USUAL = {
    mark: re.compile(rf"-?(?:\d++|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+)(?:[{mark}]\d++)?")
    for mark, group in _GROUP_MARKS.items()
}


class Stored(str):
    """A number that a workbook holds as a number, so that its point is surely decimal."""

    __slots__ = ()


class Packed:
    """The cells of a large file's column, joined into long strings to save memory."""

    def __init__(self) -> None:
        self._blocks: list[str] = []
        self._length = 0

    def extend(self, cells: Sequence[str]) -> None:
        self._blocks += ["\0".join(cells)] * bool(cells)  # text files have no such character
        self._length += len(cells)

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(block.split("\0") for block in self._blocks)


def batches(cells: Cells) -> Iterator[list[str]]:
    rest = iter(cells)
    while batch := list(islice(rest, BATCH)):
        yield batch


class Number(NamedTuple):
    """A number as Python writes it, and its currency or percent sign.

    It is notable if it had a unit, grouped thousands or an accountant's minus, so that the user
    should be told how it was read.
    """

    text: str
    unit: str
    is_notable: bool


class Conversion(NamedTuple):
    """A column's values, NaN where there is none, and a row whose reading deserves a notice."""

    values: Numbers
    notable_row: int | None = None


def _grammar(decimal: str, group: str) -> re.Pattern[str]:
    thousands = rf"[1-9]\d{{0,2}}(?P<gap>[{group}'’]|{_SPACE})\d{{3}}(?:(?P=gap)\d{{3}})*"
    lakhs = rf"[1-9]\d?(?:,\d\d)+,\d{{3}}{'(?!)' * (group != ',')}"
    return re.compile(
        rf"(?P<sign>{_SIGN})?(?:(?P<before>{_CURRENCY}){_SPACE}*(?(sign)|(?P<late>{_SIGN})?))?"
        rf"(?=[{decimal}]?\d)(?:(?P<whole>\d*+)|(?P<grouped>{thousands}|{lakhs}))"
        rf"(?P<fraction>[{decimal}]\d*+)?"
        rf"(?:(?:[eE]|[dD](?=[-+]))(?P<power>{_SIGN}?\d++)|{_SPACE}?(?P<after>%|{_CURRENCY}))?"
    )


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def parse_number(cell: str, mark: str) -> Number | None:
    """The number in a cell, if it is one with this decimal mark."""
    parts = _GRAMMARS["." if isinstance(cell, Stored) else mark].fullmatch(_tidy(cell))
    if parts is None:
        return None
    sign = "" if (parts["sign"] or parts["late"] or "+") == "+" else "-"
    whole = _NOT_A_DIGIT.sub("", parts["grouped"]) if parts["grouped"] else parts["whole"]
    fraction = f".{parts['fraction'][1:]}" if parts["fraction"] else ""
    unit = (parts["before"] or "") + (parts["after"] or "")
    power = "-2" if "%" in unit else re.sub("^[^+\\d]", "-", parts["power"] or "")
    is_notable = bool(parts["grouped"] or unit or cell.rstrip().endswith((")", "-")))
    return Number(f"{sign}{whole}{fraction}{power and 'e'}{power}", unit, is_notable)


def proved_mark(cell: str) -> str | None:
    """The decimal mark, if the cell is a number with that one only: 1,5 or 1.234,5, not 1,234."""
    if ("." not in cell and "," not in cell) or isinstance(cell, Stored) or fits_either_mark(cell):
        return None
    return next((mark for mark in ".," if _GRAMMARS[mark].fullmatch(_tidy(cell))), None)


def fits_either_mark(cell: str) -> bool:
    """Whether it is like 1,234 or 1.234, whose mark may be decimal or may group thousands."""
    return bool(_EITHER_MARK.fullmatch(cell)) and not isinstance(cell, Stored) and is_number(cell)


def is_number(cell: str) -> bool:
    """Whether it is a number with either decimal mark, or infinity."""
    if cell[:1].isalpha():  # most names, which the grammars would take long to refuse
        return bool(_INFINITY.fullmatch(cell.rstrip()))
    cell = _tidy(cell)
    return bool(
        _GRAMMARS["."].fullmatch(cell)
        or _GRAMMARS[","].fullmatch(cell)
        or _INFINITY.fullmatch(cell)
    )


def magnitude(cell: str) -> float:
    """Roughly the absolute value, before the decimal mark is known. NaN if it is no number."""
    number = parse_number(cell, ".") or parse_number(cell, ",")
    return abs(float(number.text)) if number else np.nan


def is_integer(cell: str) -> bool:
    return bool(_INTEGER.fullmatch(cell.strip()))


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING or bool(SPREADSHEET_ERROR.fullmatch(cell.strip()))


def is_text(cell: str) -> bool:
    return not (is_number(cell) or is_missing(cell))


def letters_of(name: str) -> str:
    """The same for New York and new.york, since R and spreadsheets respell the names of columns."""
    return "".join(filter(str.isalnum, name)).casefold()


def _tidy(cell: str) -> str:
    """Rewrite an accountant's (5) or 5- as -5, and full-width marks as plain ones."""
    cell = cell.strip() if cell.isascii() else cell.strip().translate(_FULL_WIDTH)
    if cell.startswith("(") and cell.endswith(")"):
        return f"-{cell[1:-1]}"
    return f"-{cell[:-1]}" if cell.endswith("-") else cell


def own_mark(cells: Cells) -> str | None:
    """The mark that the column itself shows. A few cells with the other one are mistyped."""
    votes = Counter(islice(filter(None, map(proved_mark, cells)), _VOTES))
    return votes.most_common(1)[0][0] if votes else None


def file_marks(columns: Iterable[Cells]) -> set[str]:
    """The marks that these columns show, leaving out those that are mostly text."""
    opened = ((cells, list(islice(cells, _VOTES))) for cells in columns)
    numeric = (cells for cells, first in opened if 2 * sum(map(is_number, first)) >= len(first))
    return set(filter(None, map(own_mark, numeric)))


def ambiguous_cell(cells: Cells, mark: str) -> str | None:
    """Find a cell like 1,234 among others like 0.567: its comma may be a typing error."""
    other = _GROUP_MARKS[mark]
    doubtful = next((cell for cell in cells if other in cell and fits_either_mark(cell)), None)
    if doubtful is None or any(other in cell and proved_mark(cell) == mark for cell in cells):
        return None
    three_decimals = re.compile(rf"[{mark}]\d{{3}}\s*$")
    return doubtful if any(map(three_decimals.search, cells)) else None


def points_may_group(cells: Cells, delimiter: str) -> bool:
    """Whether cells like 1.250 beside 987 may be whole numbers from a European spreadsheet.

    A program that writes decimals gives three to every number, or drops the zeros at their end.
    """
    if delimiter == "," or not any(map(is_integer, cells)):
        return False
    if any(is_integer(cell) and len(cell.strip(" +-")) > 3 for cell in cells):
        return False
    pointed = (parse_number(cell, ".") for cell in cells if "." in cell)
    return delimiter == ";" or any(number and number.text.endswith("0") for number in pointed)


def convert(cells: Cells, mark: str) -> Conversion:
    """Read the cells with this decimal mark. They must agree on a currency or percent sign."""
    parts, unit, notable = list[Numbers](), None, None
    for batch in batches(cells):
        values, unit, row = _convert_batch(batch, mark, unit)
        if notable is None and row is not None:
            notable = len(parts) * BATCH + row
        parts.append(values)
    are_unsigned = all(part.dtype.kind != "f" and part.min() >= 0 for part in parts)
    if are_unsigned and any(part.dtype.kind == "u" for part in parts):
        parts = [part.astype(np.uint64) for part in parts]
    return Conversion(np.concatenate(parts), notable)


def _convert_batch(
    cells: list[str], mark: str, unit: str | None
) -> tuple[Numbers, str | None, int | None]:
    """The values, their unit and a notable row. The first batch with a number settles the unit."""
    group, joined = _GROUP_MARKS[mark], "".join(cells)
    if not joined:
        return np.full(len(cells), np.nan), unit, None
    texts = [cell.replace(group, "").replace(mark, ".") or "nan" for cell in cells]
    if not unit and "_" not in joined and group not in joined:  # Python reads 2024_01 as 202401
        with contextlib.suppress(ValueError):
            return _as_array(texts), "", None

    is_usual = _USUAL[mark].fullmatch
    unusual = {
        row: parse_number(cell, mark)
        for row, cell in enumerate(cells)
        if not is_usual(cell) or isinstance(cell, Stored)
    }
    units = Counter(number.unit for number in unusual.values() if number)
    units[""] += len(cells) - len(unusual)
    if unit is None and units.total():
        unit = units.most_common(1)[0][0]
    if unit:
        texts = ["nan"] * len(cells)
    notable = []
    for row, number in unusual.items():
        texts[row] = number.text if number and number.unit == unit else "nan"
        if number and number.unit == unit and number.is_notable:
            notable.append(row)
    grouped = (row for row, cell in enumerate(cells) if group in cell and row not in unusual)
    return _as_array(texts), unit, notable[0] if notable else next(grouped, None)


def _as_array(texts: Sequence[str]) -> Numbers:
    for dtype in np.int64, np.uint64:
        with contextlib.suppress(ValueError, OverflowError):
            return np.fromiter(map(int, texts), dtype, len(texts))
    return np.fromiter(map(float, texts), np.float64, len(texts))
