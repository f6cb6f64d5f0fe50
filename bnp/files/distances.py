"""From a table to a square matrix of distances, with its columns in the order of its rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from bnp.files.cells import is_text, letters_of
from bnp.files.columns import kind_if_not_numeric
from bnp.files.layout import are_zeros
from bnp.files.long_tables import find_pairs, square_table
from bnp.files.npy import table_of_columns
from bnp.files.rows import LABELS_LEFT_OUT
from bnp.files.side_files import label_of
from bnp.files.source import check_size
from bnp.files.table import Table
from bnp.inputs.matrices import complete, first_fault, unfold
from bnp.wording import counted, listed

_SAMPLE, _WIDEST_LONG_TABLE = 100, 20


@dataclass(frozen=True, eq=False)
class Matrix:
    """`listing` is a table of one column: the rows' `names` or, without any, their numbers."""

    values: NDArray[np.float64]
    names: tuple[str, ...] | None
    listing: Table
    notices: list[str]


def note_on_names(table: Table, coordinates: Sequence[int]) -> list[str]:
    """A notice if the columns that are taken for coordinates are named after the rows."""
    first = -1 if table.row_label_names else 0
    if not table.names or first in coordinates:
        return []
    rows = set(filter(is_text, islice(table.each_cell(first), _SAMPLE)))
    if len(rows.intersection(map(table.name, coordinates))) < 2:
        return []
    doubt = "columns that are named after rows, as distances are, are taken as coordinates"
    return [f"{doubt}; a square matrix needs --metric precomputed"]


def unfolded(table: Table, allowed: Sequence[int], chosen: Sequence[int] | None) -> Table | None:
    """The square table that a long table or a condensed vector stands for, if this is one.

    The distances are in the `chosen` columns, if there are any, and else in the `allowed` ones.
    """
    if len(table) > 1 and len(allowed) >= max(len(table), _WIDEST_LONG_TABLE):
        return None
    numeric = [n for n in chosen or allowed if not kind_if_not_numeric(table.columns[n])]
    is_wide = len(table) <= len(numeric)
    if len(table) == 1 and len(numeric) > 3:
        return _from_condensed(table, numeric)
    if is_wide and not np.all([table.read_column(n) > 0 for n in numeric], axis=0).any():
        return None  # each row has a place for the diagonal
    if len(table) == 1 and not numeric:
        return None
    candidates = chosen if chosen and len(chosen) > 2 else allowed
    if pairs := find_pairs(table, candidates, least_fit=1 if is_wide else 0.5):
        return square_table(table, pairs, chosen or allowed)
    # Names beside a single column show distances to one place.
    has_names = table.row_label_names and not next(iter(table.each_cell(-1))).isdecimal()
    is_vector = len(numeric) == len(chosen or allowed) == 1 and not has_names
    return _from_condensed(table, numeric) if is_vector and len(table) > 2 else None


def _from_condensed(table: Table, columns: list[int]) -> Table:
    values = table.numbers(columns).ravel()
    check_size(table.source, cells=2 * len(values))
    try:
        matrix = unfold(values)
    except ValueError as error:
        raise ValueError(f"{table.source}: {error}") from None
    notice = f"took the numbers for the distances between {len(matrix):,} points, in pdist's order"
    square = table_of_columns(table.source, None, list(matrix.T), {})
    return replace(square, notices=[*table.notices, notice], is_matrix=True)


def square_matrix(table: Table, allowed: Sequence[int], chosen: Sequence[int] | None) -> Matrix:
    """The distances are among the `allowed` columns, and are the `chosen` ones if there are any."""
    notices = [notice for notice in table.notices if notice != LABELS_LEFT_OUT]
    n_earlier = len(table.notices)
    free = [n for n in allowed if table.roles.get(n) != "class"]
    columns, named = _sort_columns(table, free, notices if chosen is None else [])
    columns = columns if chosen is None else sorted({*chosen} & {*columns})
    head, names = _row_names(table, named)
    if names and table.names and len(columns) > len(table):
        columns = _columns_of_rows(table, columns, names, notices)
    if len(columns) != len(table):
        raise ValueError(_not_square(table, columns, names))
    if len(table) == 1 and len(free) + len(table.row_label_names) > 1 + bool(names):
        fault = "this could be one point below a header, or a triangle of two points"
        raise ValueError(f"{table.source}: {fault}; write out the whole square")

    heads = _column_names(table, columns)
    if names and heads:
        columns = [columns[n] for n in _match_names(table.source, names, heads, notices)]
    names = names or heads
    values = np.empty((len(table), len(table)), order="F")
    for slot, column in enumerate(columns):
        values[:, slot] = table.read_column(column)
        values[table.are_mistyped(column), slot] = np.inf  # it must not pass for a blank
        table.share(column, values[:, slot])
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
    if (
        len(candidates) == len(table)
        and kind_if_not_numeric(table.columns[candidates[0]]) != "text"
    ):
        return candidates, None
    kinds = {n: kind_if_not_numeric(table.columns[n]) for n in candidates}
    texts = [n for n in candidates if kinds[n] == "text"]
    columns = [n for n in candidates if kinds[n] != "text"]
    if len(filled := [n for n in columns if not kinds[n]]) == len(table):
        columns = filled
    if not texts and len(columns) > len(table) and _starts_with_names(table, columns):
        return columns[1:], columns[0]
    heads = set(table.names or ())
    named = max(texts, key=lambda n: len(heads.intersection(table.cells(n))), default=None)
    if others := [table.name(n) for n in texts if n != named]:
        notices.append(f"left out column {listed(others)} (text)")
    return columns, named


def _columns_of_rows(
    table: Table, columns: list[int], names: list[str], notices: list[str]
) -> list[int]:
    """The columns that the rows name, unless another one may belong to a row that is lost."""
    keys = list(map(_key, names))
    column_of = {_key(table.name(n)): n for n in columns}
    if len(column_of) < len(columns) or not column_of.keys() >= set(keys):
        return columns
    own = [column_of[key] for key in keys]
    others = sorted(set(columns) - set(own))
    between = np.array([table.read_column(n)[:_SAMPLE] for n in own[:_SAMPLE]], dtype=np.float64)
    for column in others:
        far = table.read_column(column)[:_SAMPLE, None].astype(np.float64)
        # Distances to a further point obey the triangle inequality, by and large.
        is_broken = (between > 1.1 * (far + far.T)) | (np.abs(far - far.T) > 1.1 * between)
        if is_broken.mean() < 0.1 and far.min() >= 0 and np.ptp(far):
            raise ValueError(
                f"{table.source}: column {table.name(column)} looks like distances, but has no "
                "row; add that row or, if the column holds something else, --exclude it"
            )
    notices.append(
        f"left out column {listed(list(map(table.name, others)))} (no row has that name)"
    )
    return sorted(own)


def _key(name: str) -> str:
    return letters_of(label_of(name))


def _not_square(table: Table, columns: list[int], names: list[str] | None) -> str:
    shape = f"{counted(len(table), 'row')} and {counted(len(columns), 'column')}"
    if names and len(set(names)) < len(names) and len(columns) < 3:  # as in a long table
        empty = [table.name(n) for n in columns if kind_if_not_numeric(table.columns[n])]
        fault = (
            f"column {listed(empty)} is empty" if empty else "no two columns here list the pairs"
        )
        needs = "a list of pairs needs an origin, a destination and a distance"
        return f"{table.source}: {needs}, but {fault}"
    heads = {_key(table.name(n)) for n in columns} if table.names else set()
    if names and heads and heads < set(map(_key, names)):
        lone = next(name for name in names if _key(name) not in heads)
        fix = f"any row may be a medoid, so {lone!r} needs a column too"
    elif len(columns) > len(table):
        fix = "add any row that is lost, or --exclude the columns that are no distances"
    else:
        fix = "each row needs its column, and another --metric suits only columns of coordinates"
    if len(columns) - len(table) == (1 if table.names else -1):
        first = "data, pass --no-header" if table.names else "names, pass --header"
        fix += f"; if the first row is {first}"
    return f"{table.source}: a matrix must be square, but this has {shape}; {fix}"


def _starts_with_names(table: Table, columns: list[int]) -> bool:
    """Whether the header or the diagonal shows that the first column's numbers are names."""
    names = set(map(label_of, table.cells(columns[0])))
    if len(names) < len(table):
        return False
    if table.names and names <= {label_of(table.names[n]) for n in columns[1:]}:
        return True
    first = table.cells(columns[1], _SAMPLE)
    return len(columns) == len(table) + 1 and are_zeros(first[:1], first)[0]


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
