"""The plain numbers of a large text file, read by pandas without a string for each cell."""

import io
from typing import Any

import numpy as np
import pandas as pd

from bnp.files.formats.gathering import Parsed
from bnp.files.formats.layout import Layout
from bnp.files.values.cells import is_number, proved_mark

# Before 3.1, pandas' default parser may be wrong in the last digit. Since then it has one parser.
_VERSION = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACTLY: dict[str, Any] = {"float_precision": "round_trip"} if _VERSION < (3, 1) else {}


def read_numbers(
    lines: list[str], layout: Layout, mark: str, opening: list[list[str]], comma: bool | None
) -> Parsed:
    """The columns that hold plain finite numbers only. The `opening` rows show which may."""
    columns = [[cell for row in opening for cell in row[n : n + 1]] for n in range(layout.width)]
    marks = [next(filter(None, map(proved_mark, cells)), None) for cells in columns]
    decimal = "," if comma or (comma is None and marks.count(",") > marks.count(".")) else "."
    if decimal == mark:
        return Parsed()
    hopeful = [n for n, cells in enumerate(columns) if cells and is_number(cells[0])]
    is_whole_row = len(hopeful) == layout.width
    try:
        frame = pd.read_csv(
            io.BytesIO("\n".join(lines[layout.start - 1 :]).encode()),
            sep=r"\s+" if mark == " " else mark,
            decimal=decimal,
            header=None,
            usecols=None if is_whole_row else hopeful,
            skipinitialspace=True,
            na_filter=False,
            low_memory=False,
            **_EXACTLY,
        )
    except (ValueError, OverflowError):
        return Parsed()  # the walk through the rows will say what is wrong

    known = {}
    for n in filter(frame.columns.__contains__, hopeful):
        values = frame[n].to_numpy()
        is_sure = comma is not None or marks[n] == decimal  # pandas would not doubt 1.234
        if values.dtype == np.int64 or (
            values.dtype == np.float64 and is_sure and np.isfinite(values).all()
        ):
            known[n] = values
    return Parsed(known, decimal, len(known) == layout.width == frame.shape[1])
