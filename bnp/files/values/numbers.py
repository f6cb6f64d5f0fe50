"""From the cells of a column to their values, exactly."""

import contextlib
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bnp.files.values.cells import Stored, parse_number

Numbers = NDArray[Any]
"""Integers if every cell is one, which keeps the last digits of timestamps; otherwise floats."""

_GROUP_MARKS = {".": ",", ",": "."}
# Most cells are this simple, and the whole grammar would take ten times as long.
_USUAL = {
    mark: re.compile(rf"-?(?:\d++|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+)(?:[{mark}]\d++)?")
    for mark, group in _GROUP_MARKS.items()
}


class Conversion(NamedTuple):
    """A column's values, NaN where there is none, and a row whose reading deserves a notice."""

    values: Numbers
    notable_row: int | None = None


def convert(cells: Sequence[str], mark: str) -> Conversion:
    """Read the cells with this decimal mark. They must agree on a currency or percent sign."""
    group, joined = _GROUP_MARKS[mark], "".join(cells)
    texts = [cell.replace(group, "").replace(mark, ".") for cell in cells]
    if "_" not in joined and group not in joined:  # Python would read 2024_01 as 202401
        with contextlib.suppress(ValueError):
            return Conversion(_as_array(texts))

    is_usual = _USUAL[mark].fullmatch
    unusual = {
        row: parse_number(cell, mark)
        for row, cell in enumerate(cells)
        if not is_usual(cell) or isinstance(cell, Stored)
    }
    units = Counter(number.unit for number in unusual.values() if number)
    units[""] += len(cells) - len(unusual)
    unit = units.most_common(1)[0][0]
    if unit:
        texts = ["nan"] * len(cells)
    notable = []
    for row, number in unusual.items():
        texts[row] = number.text if number and number.unit == unit else "nan"
        if number and number.unit == unit and number.is_notable:
            notable.append(row)
    grouped = (row for row, cell in enumerate(cells) if group in cell and row not in unusual)
    return Conversion(_as_array(texts), notable[0] if notable else next(grouped, None))


def _as_array(texts: Sequence[str]) -> Numbers:
    try:
        return np.fromiter(map(int, texts), np.int64, len(texts))
    except (ValueError, OverflowError):
        return np.fromiter(map(float, texts), np.float64, len(texts))
