"""The plain numbers of a large text file, read by pandas without a string for each cell."""

import io
from typing import Any

import numpy as np
import pandas as pd

from bnp.files.cells import proved_mark
from bnp.files.layout import Layout
from bnp.files.numbers import Numbers

# Before 3.1, pandas' default parser may be wrong in the last digit. Since then it has one parser.
_VERSION = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACTLY: dict[str, Any] = {"float_precision": "round_trip"} if _VERSION < (3, 1) else {}


def read_numbers(
    lines: list[str], layout: Layout, mark: str, opening: list[list[str]], comma: bool | None
) -> tuple[dict[int, Numbers], bool]:
    """The columns that hold plain finite numbers only, and whether there is nothing else."""
    try:
        frame = pd.read_csv(
            io.BytesIO("\n".join(lines[layout.start - 1 :]).encode()),
            sep=r"\s+" if mark == " " else mark,
            header=None,
            skipinitialspace=True,
            na_filter=False,
            low_memory=False,
            **_EXACTLY,
        )
    except (ValueError, OverflowError):
        return {}, False  # the walk through the rows will say what is wrong

    known = {}
    for n in range(min(layout.width, frame.shape[1])):
        values = frame[n].to_numpy()
        # pandas would take 1.234 for a decimal without asking.
        cells = (cell for row in opening for cell in row[n : n + 1])
        has_points = comma is False or (comma is None and "." in map(proved_mark, cells))
        if values.dtype == np.int64 or (
            values.dtype == np.float64 and has_points and np.isfinite(values).all()
        ):
            known[n] = values
    return known, len(known) == layout.width == frame.shape[1]
