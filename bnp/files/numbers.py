"""From the cells of a column to their values, exactly."""

import contextlib
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bnp.files.cells import parse_number

Numbers = NDArray[Any]
"""Integers if every cell is one, which keeps the last digits of timestamps; otherwise floats."""


class Conversion(NamedTuple):
    """A column's values, NaN where there is none, and a row whose reading deserves a notice."""

    values: Numbers
    notable_row: int | None = None


def convert(cells: Sequence[str], mark: str) -> Conversion:
    """Read the cells with this decimal mark. They must agree on a currency or percent sign."""
    joined = "".join(cells)
    # Python would read 2024_01 as 202401.
    if "_" not in joined and ("," if mark == "." else ".") not in joined:
        with contextlib.suppress(ValueError):
            plain = cells if mark == "." else [cell.replace(",", ".") for cell in cells]
            return Conversion(_as_array(plain))

    numbers = [parse_number(cell, mark) for cell in cells]
    units = Counter(number.unit for number in numbers if number)
    unit = units.most_common(1)[0][0] if units else ""
    numbers = [number if number and number.unit == unit else None for number in numbers]
    notable = (row for row, n in enumerate(numbers) if n and (n.is_grouped or n.unit))
    return Conversion(_as_array([n.text if n else "nan" for n in numbers]), next(notable, None))


def _as_array(texts: Sequence[str]) -> Numbers:
    try:
        return np.fromiter(map(int, texts), np.int64, len(texts))
    except (ValueError, OverflowError):
        return np.fromiter(map(float, texts), np.float64, len(texts))
