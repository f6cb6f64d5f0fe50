"""The file of `--init`: a label for each row, or a centre in each row."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bnp.files.choosing import choose_columns
from bnp.files.points import Points
from bnp.files.side_files import named_label_column, read_side_table


def read_start(path: str | Path, points: Points, n_clusters: int) -> NDArray[np.float64]:
    """Labels for the points, with one axis, or centres in the points' units, with two."""
    n_rows, dimension = len(points.table), points.X.shape[1]
    table = read_side_table(path, n_rows, points.table.decimal_comma)
    column = named_label_column(table) if len(table) == n_rows else None
    if column is not None:
        columns = [column]
    elif table.n_columns in (1, dimension):
        columns = list(range(table.n_columns))
    elif set(points.columns) <= set(table.names or ()):
        columns = [table.index(name) for name in points.columns]
    else:
        columns, _ = choose_columns(table, range(table.n_columns))

    may_be_centres = dimension == 1 and len(table) <= n_clusters
    if len(columns) == 1 and len(table) == n_rows and not may_be_centres:
        labels = table.values(columns[0]).astype(np.float64)
        is_faulty = ~np.isfinite(labels)
        is_faulty[points.dropped_rows] = False
        if is_faulty.any():
            raise ValueError(table.describe_fault(int(is_faulty.argmax()), columns[0]))
        return labels[points.rows]
    if sorted(map(table.name, columns)) == sorted(set(points.columns)) and table.names:
        columns = [table.index(name) for name in points.columns]
    values = table.numbers(columns)
    if len(columns) == 1 and len(values) == len(points.X) and not may_be_centres:
        return values[:, 0]
    return points.scaling.apply(values) if points.scaling and len(columns) == dimension else values
