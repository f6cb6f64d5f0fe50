"""Files that hold a clustering: the start that `--init` reads, and what `--labels` writes."""

import csv
from collections.abc import Iterator, Sequence
from itertools import chain, count
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bnp.files.atomic import as_spreadsheet_text, replacing
from bnp.files.cells import Stored, is_number
from bnp.files.columns import choose_columns
from bnp.files.points import Points
from bnp.files.side_files import named_label_column, read_side_table, rows_by_name
from bnp.files.table import Table
from bnp.inputs.data import read_data
from bnp.inputs.rows import prepare
from bnp.result import Result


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
        labels = table.read_column(columns[0]).astype(np.float64)
        is_faulty = ~np.isfinite(labels)
        is_faulty[points.dropped_rows] = False
        if is_faulty.any():
            raise ValueError(table.describe_fault(int(is_faulty.argmax()), columns[0]))
        return labels[rows_by_name(table, points.row_names)][points.rows]
    if sorted(map(table.name, columns)) == sorted(set(points.columns)) and table.names:
        columns = [table.index(name) for name in points.columns]
    values = table.numbers(columns)
    if len(columns) == 1 and len(values) == len(points.X) and not may_be_centres:
        return values[:, 0]
    return points.scaling.apply(values) if points.scaling and len(columns) == dimension else values


def write_labelled(path: str | Path, points: Points, result: Result) -> None:
    """Write CSV, or TSV by the suffix. A row that was dropped has neither cluster nor distance."""
    table = points.table
    # A file from a spreadsheet with decimal commas must open in that spreadsheet again.
    delimiter = ";" if table.delimiter == ";" or table.has_decimal_commas else ","
    delimiter = "\t" if Path(path).suffix.lower() == ".tsv" else delimiter
    added = [("", "")] * len(table)
    found = zip(result.labels.tolist(), _distances(points, result).tolist(), strict=True)
    for row, (label, distance) in zip(points.rows.tolist(), found, strict=True):
        added[row] = str(label), Stored(distance)
    body = ([*row, *more] for row, more in zip(table.written(), added, strict=True))

    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        plain = csv.writer(file, delimiter=delimiter, lineterminator="\n")
        quoted = csv.writer(file, delimiter=delimiter, lineterminator="\n", quoting=csv.QUOTE_ALL)
        for row in _as_text(chain([_header(table)], body), table.has_decimal_commas):
            needs_quotes = row[0].startswith(("#", "%", "//")) or "\r" in "".join(row)
            (quoted if needs_quotes else plain).writerow(row)


def _header(table: Table) -> list[str]:
    names = table.names or [f"x{n + 1}" for n in range(table.n_columns)]
    suffixes = chain([""], (f"_{n}" for n in count(2)))
    added = ([f"cluster{suffix}", f"distance{suffix}"] for suffix in suffixes)
    return [*table.row_label_names, *names, *next(a for a in added if not set(a) & set(names))]


def _as_text(rows: Iterator[Sequence[str]], decimal_comma: bool) -> Iterator[list[str]]:
    """Numbers stay numbers, and other text is kept from running as a formula."""
    for row in rows:
        if decimal_comma:
            row = [cell.replace(".", ",") if isinstance(cell, Stored) else cell for cell in row]
        yield [
            cell
            if cell[:1].isalnum() or cell == "-" or is_number(cell)
            else as_spreadsheet_text(cell)
            for cell in row
        ]


def _distances(points: Points, result: Result) -> NDArray[np.float64]:
    """From each point to its centre, and from each outlier to the nearest one."""
    center = "mean" if result.medoids is None else "medoid"
    data = read_data(prepare(points.X, points.metric), points.weights, None, center, points.metric)
    distances = data.distances(result.labels, result.medoids)
    return np.sqrt(distances) if points.metric == "sqeuclidean" else distances
