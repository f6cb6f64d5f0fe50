"""From a file to the arrays of a problem."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bnp.files.reader import read_table
from bnp.files.table import Table
from pricing.kernels import Floats


@dataclass(frozen=True, eq=False)
class Points:
    """The coordinates `X` in these `columns`, and `notices` of what was left out."""

    X: Floats
    weights: Floats | None
    outlier_costs: Floats | None
    columns: tuple[str, ...]
    notices: tuple[str, ...]


def read_points(
    path: str | Path,
    *,
    columns: str | Sequence[str | int] | None = None,
    weights: str | Path | None = None,
    outlier_costs: str | Path | None = None,
    standardize: bool = False,
    drop_missing: bool = False,
    header: bool | None = None,
    decimal_comma: bool | None = None,
) -> Points:
    """Read the points. Weights and costs are columns of the file, or files of one column."""
    if drop_missing:
        raise ValueError("rows with missing values cannot be dropped yet")
    table = read_table(path, header=header, decimal_comma=bool(decimal_comma))
    arrays, chosen = {}, list(range(table.n_columns))
    for name, source in {"weights": weights, "outlier_costs": outlier_costs}.items():
        if source is not None:
            arrays[name], column = _per_point(name, str(source), table, bool(decimal_comma))
            chosen = [other for other in chosen if other != column]
    if columns is not None:
        wanted = columns.split(",") if isinstance(columns, str) else columns
        chosen = [table.index(str(column)) for column in wanted]
    X = table.numbers(chosen)
    if standardize:
        spread = X.std(axis=0)
        X = (X - X.mean(axis=0)) / np.where(spread > 0, spread, 1)
    names = tuple(table.names[n] if table.names else str(n + 1) for n in chosen)
    return Points(X, arrays.get("weights"), arrays.get("outlier_costs"), names, ())


def _per_point(name: str, source: str, table: Table, comma: bool) -> tuple[Floats, int | None]:
    """The values in a column of the table, with that column; or those in another file."""
    try:
        column = table.index(source)
    except ValueError as error:
        if not Path(source).exists():
            raise ValueError(f"--{name.replace('_', '-')} is no file, and {error}") from None
        return read_side_file(source, len(table), comma), None
    return table.numbers([column])[:, 0], column


def read_side_file(path: str, n_points: int, decimal_comma: bool) -> Floats:
    """Weights, costs, labels or centres. A row for each point settles whether there is a header."""
    for header in (False, True, None):
        try:
            table = read_table(path, header=header, decimal_comma=decimal_comma)
            values = table.numbers(range(table.n_columns))
        except ValueError:
            if header is None:
                raise
        else:
            if values.shape == (n_points, 1):
                return values[:, 0]
    return values
