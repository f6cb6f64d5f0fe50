"""Weights, outlier costs and labels, from a column of the data or from a file of their own."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bnp.files.cells import is_missing, is_number, is_text, parse_number
from bnp.files.columns import is_row_numbers, kind_if_not_numeric
from bnp.files.dialect import Dialect
from bnp.files.reader import parse_table
from bnp.files.source import load
from bnp.files.table import Table
from bnp.wording import listed

_LABEL_NAME = re.compile(r"\.?(cluster|label|class|group|assignment)(s|ing|es|_|_id|_\d+)?", re.I)
_MISSING_LABELS = {"", "na", "n/a", "<na>", "nan", "null", "#n/a"}


class Place(NamedTuple):
    """One column of some table."""

    table: Table
    column: int


def locate(flag: str, source: str | Path, data: Table, label_column: str | None = None) -> Place:
    """The data's column of this name or number; failing that, the one in the file of this name."""
    try:
        return Place(data, data.index(str(source)))
    except ValueError as error:
        if source != "-" and not Path(source).exists():
            raise ValueError(f"{flag} is no file, and {error}") from None
    table = read_side_table(source, len(data), data.decimal_comma)
    if len(table) != len(data):
        counts = f"has {len(table):,} rows, but {data.source} has {len(data):,}"
        raise ValueError(f"{flag}: {table.source} {counts}")
    if flag == "LABELS":
        return Place(table, _label_column(table, label_column))
    columns = [n for n in _unnumbered(table) if not kind_if_not_numeric(table.columns[n])]
    if table.n_columns > 1 and len(columns) != 1:
        raise ValueError(f"{flag}: {table.source} must have one column of numbers")
    return Place(table, columns[0] if columns else 0)


def rows_by_name(table: Table, names: Sequence[str] | None) -> NDArray[np.intp]:
    """The table's row for each of these names if its first column has them; otherwise in order."""
    if names and table.n_columns + len(table.row_label_names) > 1:
        row_of = {label_of(" ".join(row[0].split())): n for n, row in enumerate(table.written())}
        wanted = list(map(label_of, names))
        if len(row_of) == len(table) and row_of.keys() == set(wanted):
            return np.array([row_of[name] for name in wanted])
    return np.arange(len(table))


def read_side_table(path: str | Path, n_rows: int, decimal_comma: bool | None) -> Table:
    """Read a file. If its header is in doubt, prefer the reading that gives `n_rows` rows."""
    source, data = load(path)

    def parse(header: bool | None) -> Table:
        dialect = Dialect(header=header, decimal_comma=decimal_comma)
        try:
            table = parse_table(source, data, dialect)
        except ValueError:
            with suppress(ValueError):
                whole = parse_table(source, data, replace(dialect, delimiter="none"))
                if kind_if_not_numeric(whole.columns[0]) and "," not in "".join(whole.cells(0)):
                    return whole
            raise
        is_split = _is_split_text(table)
        return parse_table(source, data, replace(dialect, delimiter="none")) if is_split else table

    with suppress(ValueError):
        table = parse(None)
        if table.names and table.names[-1] in filter(is_text, table.cells(table.n_columns - 1)):
            return parse(False)  # a name that comes again is a label
        if len(table) == n_rows or not table.names:
            return table
    for header in False, True:
        with suppress(ValueError):
            table = parse(header)
            if len(table) == n_rows and (header or not _starts_with_a_name(table)):
                if header and table.names and is_number(table.names[-1]):
                    table.notices.append("took the first row for a header, as it is one too many")
                return table
    return parse(None)


def named_label_column(table: Table) -> int | None:
    """The last column with a name such as "cluster", which is where `--labels` puts its own."""
    named = [n for n, name in enumerate(table.names or ()) if _LABEL_NAME.fullmatch(name)]
    if len(named) > 1 and not table.name(table.n_columns - 1).startswith("distance"):
        return None
    return named[-1] if named else None


def _label_column(table: Table, wanted: str | None) -> int:
    if wanted is not None:
        return table.index(wanted)
    columns = _unnumbered(table)
    if len(columns) == 2:  # the first may name the rows
        columns = columns[len(set(table.cells(columns[0]))) == len(table) :]
    column = columns[0] if len(columns) == 1 else named_label_column(table)
    if column is None:
        names = listed([table.name(n) for n in range(table.n_columns)])
        raise ValueError(f"{table.source}: which of {names} has the labels? Pass --label-column")
    return column


def _unnumbered(table: Table) -> list[int]:
    return [n for n in range(table.n_columns) if not is_row_numbers(table, n)] or [0]


def _is_split_text(table: Table) -> bool:
    """Whether spaces have split labels such as "Iris setosa" or "cluster 1"."""
    if table.delimiter != " " or table.n_columns == 1 or table.row_label_names:
        return False
    first = table.cells(0)
    return bool(table.short_rows) or (is_text(first[-1]) and len(set(first)) < len(first))


def _starts_with_a_name(table: Table) -> bool:
    first, *rest = table.cells(table.n_columns - 1)
    return is_text(first) and bool(
        _LABEL_NAME.fullmatch(first.strip()) or all(map(is_number, rest))
    )


def label_of(cell: str) -> str:
    """One spelling for each label, so that 1, 1.0 and 1e0 are the same."""
    number = parse_number(cell, ".")
    if number and not number.unit and not number.text.lstrip("-").isdigit():
        value = float(number.text)
        return str(int(value)) if value.is_integer() else cell.strip()
    return cell.strip()


def read_labels(place: Place, outlier_label: str) -> tuple[NDArray[np.str_], NDArray[np.bool_]]:
    """Each row's label, and whether it lacks one. "none" or "-" may well be a label."""
    cells = place.table.cells(place.column)
    spelt = {cell: label_of(cell) for cell in set(cells)}
    absent = {
        cell for cell in spelt if is_missing(cell) and cell.strip().lower() in _MISSING_LABELS
    }
    if outlier_label.strip().lower() in _MISSING_LABELS:
        spelt |= dict.fromkeys(absent, label_of(outlier_label))
        absent = set()
    return np.array([spelt[cell] for cell in cells]), np.array([c in absent for c in cells])
