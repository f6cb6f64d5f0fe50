"""A file's cells, which become numbers only when they are asked for."""

import reprlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress, islice
from operator import indexOf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bnp.files.cells import (
    Cells,
    Numbers,
    Packed,
    ambiguous_cell,
    convert,
    file_marks,
    fits_either_mark,
    is_integer,
    is_missing,
    is_number,
    own_mark,
    parse_number,
    points_may_group,
    proved_mark,
)
from bnp.files.layout import sample_of
from bnp.inputs.exact import LARGEST_EXACT_INTEGER, has_more_digits, note_on_digits
from bnp.wording import listed

Column = list[str] | Packed | Numbers
_MOST_LISTED = 30


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Columns of equal length, at least one row long.

    Attributes
    ----------
    source
        The file, as messages call it.
    names
        The header, or None without one.
    columns
        Each holds the cells' text, or is an array if they are known to be numbers or missing.
    places, place_name
        A function that returns each row's position in the file, and the word for a position.
    written
        A function that returns the rows as the file has them, with the row labels in front.
    row_label_names
        The heads of the columns of row labels, which are not among `columns`.
    short_rows
        The number of cells in each row that had too few, and was filled with empty ones.
    parsed_mark
        The decimal mark that the arrays had in the file.
    decimal_comma
        Whether the decimal mark is a comma, or None if the cells must show it.
    roles
        What each column is that holds no coordinates, as its declared type or its name shows.
    notices
        What was skipped or assumed. `read_column` may add to it.
    is_matrix, n_medians
        Whether the cells are distances between the rows, and the K that a graph's file states.
    has_minutes
        Whether 48.30 stands for 48 degrees and 30 minutes.
    is_legacy
        Whether it was read with `LegacyDialect`.
    """

    source: str
    names: tuple[str, ...] | None
    columns: list[Column]
    places: Callable[[], Sequence[int | str]]
    written: Callable[[], Iterable[Sequence[str]]]
    place_name: str = "line"
    row_label_names: tuple[str, ...] = ()
    short_rows: Mapping[int, int] = field(default_factory=dict)
    delimiter: str = ","
    parsed_mark: str = "."
    decimal_comma: bool | None = None
    roles: Mapping[int, str] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    is_matrix: bool = False
    n_medians: int | None = None
    has_minutes: bool = False
    is_legacy: bool = False
    _values: dict[int, Numbers] = field(default_factory=dict, init=False)
    _marks: dict[int, str] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.columns[0])

    @property
    def n_columns(self) -> int:
        return len(self.columns)

    @property
    def has_decimal_commas(self) -> bool:
        """Whether a column that was read so far has them."""
        return bool(self.decimal_comma) or "," in self._marks.values()

    def name(self, column: int) -> str:
        """The column's name or, without one, its number."""
        return (self.names and self.names[column]) or str(column + 1)

    def index(self, column: str) -> int:
        """The 0-based position of the column with this name or, failing that, 1-based number."""
        column, names = " ".join(column.split()), self.names or ()
        if names.count(column) > 1:
            raise ValueError(f"{self.source}: several columns are named {column!r}; give a number")
        if column in names:
            return names.index(column)
        if column.isdecimal() and len(column) < 10 and 1 <= int(column) <= self.n_columns:
            return int(column) - 1
        alike = [n for n, name in enumerate(names) if name.casefold() == column.casefold()]
        if len(alike) == 1:
            return alike[0]
        known = listed([self._label(n) for n in range(self.n_columns)], _MOST_LISTED)
        raise ValueError(f"{self.source}: there is no column {column!r}; the columns are {known}")

    def cells(self, column: int, most: int | None = None) -> list[str]:
        """The column's first cells, or all, as the file spells them."""
        return list(islice(self.each_cell(column), most))

    def each_cell(self, column: int) -> Cells:
        """Like `cells`, one at a time. Negative numbers count back into the row labels."""
        if column >= 0 and not isinstance(cells := self.columns[column], np.ndarray):
            return cells
        return (row[len(self.row_label_names) + column] for row in self.written())

    def cell(self, row: int, column: int) -> str:
        return next(islice(self.each_cell(column), row, None)).strip()

    def read_column(self, column: int) -> Numbers:
        """Convert the column to numbers, with NaN for each cell that has none.

        The first call records the column's decimal mark, and may add to `notices`.
        """
        cells = self.columns[column]
        if isinstance(cells, np.ndarray):
            self._marks[column] = self.parsed_mark if cells.dtype.kind == "f" else "."
            return cells
        if column not in self._values:
            self._marks[column] = self._choose_decimal_mark(column, cells)
            conversion = convert(cells, self._marks[column])
            values = self._values[column] = conversion.values
            if (row := conversion.notable_row) is not None:
                reading = f"{self.cell(row, column)!r} as {values[row]:.15g}"
                self.notices.append(f"read {reading} in column {self.name(column)}, and so on")
        return self._values[column]

    def read_rows(self, column: int, rows: NDArray[np.intp]) -> Numbers:
        """Read these rows of a column. Large integers stay exact, whatever the other rows hold."""
        values, cells = self.read_column(column), self.columns[column]
        values = values if len(rows) == len(values) else values[rows]
        if isinstance(cells, np.ndarray) or not has_large_floats(values):
            return values
        is_kept = np.zeros(len(cells), dtype=np.bool_)
        is_kept[rows] = True
        values = convert(compress(cells, is_kept), self._marks[column]).values
        whole = filter(is_integer, compress(cells, is_kept)) if values.dtype.kind == "f" else ()
        if any(int(cell) != float(cell) for cell in whole):
            reason = "since not all its values fit one type of 64-bit integer"
            self.notices.append(f"rounded column {self.name(column)} to 16 digits, {reason}")
        return values

    def notes_on_digits(self, columns: Sequence[int]) -> list[str]:
        """A notice for each of these columns whose first cells differ in digits that floats lose.

        The columns must have been read.
        """
        if self.place_name != "line":  # the arrays of a binary file were never text
            columns = [n for n in columns if not isinstance(self.columns[n], np.ndarray)]
        rows = sample_of(iter(self.written()), len) if columns else []
        notes = []
        for column in columns:
            cells = {row[len(self.row_label_names) + column] for row in rows}
            numbers = (parse_number(cell, self._marks[column]) for cell in cells)
            if has_more_digits(number.text for number in numbers if number):
                notes.append(note_on_digits(self.name(column)))
        return notes

    def share(self, column: int, values: Numbers) -> None:
        """Keep these equal values in place of the column's own, so that memory holds them once."""
        if values.dtype == self.read_column(column).dtype and len(values) == len(self):
            held: Any = self._values if column in self._values else self.columns
            held[column] = values

    def are_mistyped(self, column: int) -> NDArray[np.bool_]:
        """Which cells hold neither a number nor a missing value."""
        is_absent, cells = np.isnan(self.read_column(column)), self.columns[column]
        if isinstance(cells, np.ndarray) or not is_absent.any():
            return np.zeros_like(is_absent)
        is_absent[is_absent] = [bool(c) and not is_missing(c) for c in compress(cells, is_absent)]
        return is_absent

    def numbers(self, columns: Sequence[int]) -> NDArray[np.float64]:
        """Read these 0-based columns as an (N, len(columns)) array of finite values."""
        values = np.column_stack([self.read_column(column) for column in columns]).astype(
            np.float64
        )
        faults = ~np.isfinite(values)
        if faults.any():
            row, slot = divmod(int(faults.argmax()), len(columns))
            raise ValueError(self.describe_fault(row, columns[slot]))
        return values

    def place(self, row: int, column: int | None = None) -> str:
        place = f"{self.source}, {self.place_name} {self.places()[row]}"
        return place if column is None else f"{place}, column {self._label(column)}"

    def describe_fault(self, row: int, column: int) -> str:
        """Where a cell without a finite value is, and what is wrong with it."""
        cell, mark = self.cell(row, column), self._marks.get(column, ".")
        if is_missing(cell):
            fault = "is a missing value"
        elif cell.startswith("="):
            fault = "is a formula whose value was not saved"
        elif not is_number(cell):
            fault = "is not a number"
        elif proved_mark(cell) not in (None, mark):
            fault = f"does not fit the decimal {'commas' if mark == ',' else 'points'} of the rest"
        elif (number := parse_number(cell, mark)) and np.isfinite(float(number.text)):
            fault = "differs from the rest in its currency or percent sign"
        else:
            fault = "is not finite"
        return f"{self.place(row, column)}: {reprlib.repr(cell)} {fault}"

    def _choose_decimal_mark(self, column: int, cells: Cells) -> str:
        if self.decimal_comma is not None:
            return "," if self.decimal_comma else "."
        if mark := own_mark(cells):
            doubtful = ambiguous_cell(cells, mark)
        elif doubtful := next(filter(fits_either_mark, cells), None):
            if len(self._file_marks) == 1:
                (mark,) = self._file_marks
                doubtful = ambiguous_cell(cells, mark)
            elif not self._file_marks and not points_may_group(cells, self.delimiter):
                doubtful = next((c for c in cells if "," in c and fits_either_mark(c)), None)
                if self.delimiter == ";":
                    self.notices.append(f"took the points in column {self.name(column)} as decimal")
        if doubtful is None:
            return mark or "."
        raise ValueError(
            f"{self.place(indexOf(cells, doubtful), column)}: {doubtful.strip()!r} could have "
            "decimals or thousands; pass --decimal-comma or --no-decimal-comma"
        )

    @cached_property
    def _file_marks(self) -> set[str]:
        texts = [column for column in self.columns if not isinstance(column, np.ndarray)]
        has_floats = any(isinstance(c, np.ndarray) and c.dtype.kind == "f" for c in self.columns)
        return file_marks(texts) | ({self.parsed_mark} if has_floats else set())

    def _label(self, column: int) -> str:
        name = self.names and self.names[column]
        return f"{column + 1} ({name})" if name else str(column + 1)


def has_large_floats(values: Numbers) -> bool:
    """Whether some are so large that they may be rounded integers."""
    if values.dtype.kind != "f":
        return False
    return bool(max(np.fmax.reduce(values), -np.fmin.reduce(values)) >= LARGEST_EXACT_INTEGER)
