"""From a table to a square matrix of distances, with its columns in the order of its rows."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bnp.files.cells import is_missing
from bnp.files.columns import kind_if_not_numeric
from bnp.files.rows import LABELS_LEFT_OUT
from bnp.files.side_files import label_of
from bnp.files.table import Table
from bnp.inputs.matrices import complete, first_fault
from bnp.wording import counted, listed


@dataclass(frozen=True, eq=False)
class Matrix:
    """`listing` is a table of one column: the rows' `names` or, without any, their numbers."""

    values: NDArray[np.float64]
    names: tuple[str, ...] | None
    listing: Table
    notices: list[str]


def square_matrix(table: Table, taken: Collection[int]) -> Matrix:
    """The columns that are not `taken` must hold numbers for each row, or else text."""
    notices = [notice for notice in table.notices if notice != LABELS_LEFT_OUT]
    n_earlier = len(table.notices)
    free = [n for n in range(table.n_columns) if n not in taken and table.roles.get(n) != "class"]
    columns, named = _sort_columns(table, free, notices)
    head, names = _row_names(table, named)
    if len(columns) != len(table):
        shape = f"{counted(len(table), 'row')} and {counted(len(columns), 'column')}"
        fix = "if these are points, choose another --metric"
        if abs(len(columns) - len(table)) == 1:
            fix = "a row may be lost, or the first may need --header or --no-header"
        raise ValueError(f"{table.source}: a matrix must be square, but this has {shape}; {fix}")

    heads = _column_names(table, columns)
    if names and heads:
        columns = [columns[n] for n in _match_names(table.source, names, heads, notices)]
    names = names or heads
    values = np.array([table.read_column(n) for n in columns], dtype=np.float64).T
    notices += table.notices[n_earlier:][:1]  # every column would say the same
    notices += _complete(table, columns, values)
    counting = np.arange(len(values))
    if not names and len(values) > 3 and (values[[0]] == counting).all():
        notices.append("took 0, 1, 2, … in the first row for distances; --header makes them names")

    cells = names or list(map(str, counting))
    listing = Table(
        table.source,
        (head or ("name" if names else "row"),),
        [cells],
        lambda: range(len(cells)),
        lambda: zip(cells, strict=True),
        delimiter=table.delimiter,
        decimal_comma=table.has_decimal_commas or table.decimal_comma,
    )
    return Matrix(values, tuple(names) if names else None, listing, notices)


def _sort_columns(
    table: Table, candidates: list[int], notices: list[str]
) -> tuple[list[int], int | None]:
    """The columns of distances, and the one that names the rows."""
    if len(candidates) <= len(table):
        return candidates, None
    kinds = {n: kind_if_not_numeric(table.columns[n]) for n in candidates}
    texts = [n for n in candidates if kinds[n] == "text"]
    columns = [n for n in candidates if kinds[n] != "text"]
    if len(filled := [n for n in columns if not kinds[n]]) == len(table):
        columns = filled
    if not texts and len(columns) == len(table) + 1 and _starts_with_names(table, columns):
        return columns[1:], columns[0]
    heads = set(table.names or ())
    named = max(texts, key=lambda n: len(heads.intersection(table.cells(n))), default=None)
    if others := [table.name(n) for n in texts if n != named]:
        notices.append(f"left out column {listed(others)} (text)")
    return columns, named


def _starts_with_names(table: Table, columns: list[int]) -> bool:
    """Whether the header or the diagonal shows that the first column's numbers are names."""
    names = set(map(label_of, table.cells(columns[0])))
    if table.names and names == {label_of(table.names[n]) for n in columns[1:]}:
        return True
    return len(names) == len(table) and table.read_column(columns[1])[0] == 0


def _row_names(table: Table, column: int | None) -> tuple[str, list[str] | None]:
    """Their head and the names, from this column or else from the table's row labels."""
    if column is not None:
        return table.names[column] if table.names else "", _tidy(table.cells(column))
    if not table.row_label_names:
        return "", None
    names = _tidy([row[len(table.row_label_names) - 1] for row in table.written()])
    return table.row_label_names[-1], names if any(names) else None


def _tidy(names: Sequence[str]) -> list[str]:
    return [" ".join(name.split()) for name in names]


def _column_names(table: Table, columns: list[int]) -> list[str] | None:
    """x1, x2, … are what a format without names is given."""
    names = [table.names[n] for n in columns] if table.names else []
    return None if all(name == f"x{n}" for n, name in enumerate(names, 1)) else names


def _match_names(source: str, rows: list[str], heads: list[str], notices: list[str]) -> list[int]:
    """For each row, the place of its column."""
    rows, heads = list(map(label_of, rows)), list(map(label_of, heads))
    differing = [n for n, name in enumerate(rows) if name != heads[n]]
    place_of = {name: n for n, name in enumerate(heads)}
    moved = [n for n in differing if rows[n] in place_of]
    if not moved:  # R rewrites "New York" as New.York above a column, and 1 as X1 or V1
        for n in differing[:1]:
            names = f"row {rows[n]!r} has the column {heads[n]!r}"
            notices.append(f"matched rows and columns by position, as their names differ: {names}")
        return list(range(len(rows)))
    if len(place_of) == len(heads) and place_of.keys() == set(rows):
        notices.append("put the columns in the order of the rows, by their names")
        return [place_of[name] for name in rows]
    lone = next((name for name in rows if name not in place_of), None)
    fault = "a name is repeated" if lone is None else f"no column is named {lone!r}"
    raise ValueError(
        f"{source}: {rows[moved[0]]!r} has another place among the columns than among the rows, "
        f"and {fault}; give both the same names in the same order"
    )


def _complete(table: Table, columns: list[int], values: NDArray[np.float64]) -> list[str]:
    """Complete the matrix as the library does, and name the place of any fault in the file."""
    for slot, column in enumerate(columns):
        if isinstance(cells := table.columns[column], list):
            for row in np.flatnonzero(np.isnan(values[:, slot])).tolist():
                if not is_missing(cells[row]):  # a mistyped cell must not pass for a blank
                    values[row, slot] = np.inf
    notices = complete(values)
    if not (fault := first_fault(values)):
        return notices
    row, slot = fault
    value, place = values[row, slot], table.place(row, columns[slot])
    if not np.isfinite(value):
        cause = table.describe_fault(row, columns[slot])
        raise ValueError(f"{cause}; a matrix needs a finite distance for every pair")
    if row != slot:
        limit = "negative" if value < 0 else "so large"
        raise ValueError(f"{place}: a distance cannot be {limit}, but this is {value:g}")
    raise ValueError(
        f"{place}: the diagonal must be 0, but this is {value:g}; a matrix holds distances and "
        "not similarities, with its rows and columns in the same order"
    )
