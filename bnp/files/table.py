"""A file's cells, which become numbers only when they are asked for."""

import contextlib
import math
import reprlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bnp.files.cells import is_missing, is_number, may_group_thousands
from pricing.kernels import Floats


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of equal length, at least one row long.

    Attributes
    ----------
    source
        The file, as messages call it.
    names
        The header, or None without one.
    columns
        Each is a list of cells, or an array if they are known to be finite numbers.
    lines
        The line of the file that each row of cells came from.
    decimal_comma
        Whether commas are known to be decimal marks. If not, the cells must show it.
    """

    source: str
    names: tuple[str, ...] | None
    columns: Sequence[list[str] | Floats] = field(repr=False)
    lines: Sequence[int] = field(default=(), repr=False)
    decimal_comma: bool = False

    def __len__(self) -> int:
        return len(self.columns[0])

    @property
    def n_columns(self) -> int:
        return len(self.columns)

    def index(self, column: str) -> int:
        """The 0-based position of the column with this name or, failing that, 1-based number."""
        column, names = column.strip(), self.names or ()
        if names.count(column) > 1:
            raise ValueError(f"{self.source}: several columns are named {column!r}; give a number")
        if column in names:
            return names.index(column)
        if column.isdecimal() and 1 <= int(column) <= self.n_columns:
            return int(column) - 1
        known = ", ".join(map(self._label, range(self.n_columns)))
        raise ValueError(f"{self.source}: there is no column {column!r}; the columns are {known}")

    def numbers(self, columns: Sequence[int]) -> Floats:
        """The finite values in these 0-based columns, as an (N, len(columns)) array."""
        values = np.empty((len(self), len(columns)))
        for slot, column in enumerate(columns):
            values[:, slot] = self._convert(self.columns[column])
        faults = ~np.isfinite(values)
        if faults.any():
            row, slot = divmod(int(faults.argmax()), len(columns))
            raise ValueError(self._describe_fault(row, columns[slot]))
        return values

    def _convert(self, cells: list[str] | Floats) -> Floats:
        """The cells' values, with NaN for each that has none."""
        if isinstance(cells, np.ndarray):
            return cells
        if self._uses_decimal_commas:
            # A point among decimal commas may group thousands, so it must fail to convert.
            cells = [cell.replace(".", "?").replace(",", ".") for cell in cells]
        if "_" not in "".join(cells):
            with contextlib.suppress(ValueError):
                return np.array(cells, dtype=np.float64)
        return np.array([_to_float(cell) for cell in cells])

    @cached_property
    def _uses_decimal_commas(self) -> bool:
        """Whether that is known, or some number has a comma that cannot be grouping thousands."""
        return self.decimal_comma or any(
            "," in cell and is_number(cell) and not may_group_thousands(cell)
            for column in self.columns
            if "," in "".join(column)
            for cell in column
        )

    def _describe_fault(self, row: int, column: int) -> str:
        cell = self.columns[column][row].strip()
        if is_missing(cell):
            fault = "is a missing value; fill it in, or leave the column out with --columns"
        elif math.isinf(_to_float(cell)):
            fault = "is not finite"
        elif is_number(cell) and self._uses_decimal_commas:
            fault = "has a point, but the file has decimal commas; use one mark throughout"
        elif is_number(cell):
            fault = "is ambiguous; pass --decimal-comma, or remove the thousands separators"
        elif may_group_thousands(cell):
            fault = "is not a plain number; remove the thousands separators"
        else:
            fault = "is not a number; choose the numeric columns with --columns"
        place = f"{self.source}, line {self.lines[row]}, column {self._label(column)}"
        return f"{place}: {reprlib.repr(cell)} {fault}"

    def _label(self, column: int) -> str:
        return f"{column + 1} ({self.names[column]})" if self.names else str(column + 1)


def _to_float(cell: str) -> float:
    try:
        return math.nan if "_" in cell else float(cell)  # Python would read 2024_01 as 202401
    except ValueError:
        return math.nan
