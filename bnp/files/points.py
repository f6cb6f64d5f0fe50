"""From a table to the arrays of a problem: select columns, drop faulty rows, and standardise."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bnp.files.cells import Numbers
from bnp.files.columns import choose_columns, kind_if_not_numeric
from bnp.files.dialect import DIALECT
from bnp.files.distances import Matrix, note_on_names, square_matrix, unfolded
from bnp.files.long_tables import check_for_pairs
from bnp.files.reader import read_table
from bnp.files.roles import suspect_columns
from bnp.files.side_files import Place, locate, read_labels, rows_by_name
from bnp.files.table import Table
from bnp.inputs.exact import as_exact, narrow_columns, side_by_side
from bnp.inputs.globe import globe_columns
from bnp.inputs.rows import FLAGS, doubts
from bnp.wording import counted, listed

Names = str | Sequence[str | int]
_RANGE = re.compile(r"(\d{1,9})-(\d{1,9})")


@dataclass(frozen=True, eq=False)
class Scaling:
    """A standardised value is (value − mean) / scale."""

    mean: NDArray[np.float64]
    scale: NDArray[np.float64]

    def apply(self, points: Numbers) -> NDArray[np.float64]:
        return (points.astype(np.float64) - self.mean) / self.scale

    def undo(self, points: Numbers) -> NDArray[np.float64]:
        return points * self.scale + self.mean


@dataclass(frozen=True, eq=False)
class Points:
    """What a file gives to the solver.

    Attributes
    ----------
    X
        (N, L) floats; or integers or objects, if some integers are too large for a float.
    columns
        The name, or else the number, of each column of `X`.
    notices
        What was left out, skipped or assumed, in a line each.
    rows
        The row of `table`, from 0, that each point comes from.
    scaling
        What standardised `X`, if that was asked for.
    labels
        Each point's label as text, if they were asked for.
    metric
        With "precomputed", `X` is a square matrix, and `table` only lists its rows.
    row_names, n_medians
        The names in a matrix, and the K that a graph's file states.
    """

    X: Numbers = field(repr=False)
    weights: NDArray[np.float64] | None = field(repr=False)
    outlier_costs: NDArray[np.float64] | None = field(repr=False)
    columns: tuple[str, ...]
    notices: tuple[str, ...]
    rows: NDArray[np.intp] = field(repr=False)
    table: Table = field(repr=False)
    scaling: Scaling | None = field(repr=False)
    labels: NDArray[np.str_] | None = field(repr=False)
    metric: str = "sqeuclidean"
    row_names: tuple[str, ...] | None = field(default=None, repr=False)
    n_medians: int | None = None

    @property
    def is_matrix(self) -> bool:
        return self.metric == "precomputed"

    @property
    def dropped_rows(self) -> NDArray[np.intp]:
        return np.delete(np.arange(len(self.table)), self.rows)


def read_points(path: str | Path, *, metric: str | None = "sqeuclidean", **options: Any) -> Points:
    """Read the points in a file, or on standard input if `path` is "-".

    The keywords are those of `Dialect` and of `select_points`. With the metric "precomputed" the
    file is a matrix of distances. With None it is one if it can be nothing else, as a graph.

    Raises
    ------
    ValueError
        In one line, if the file is unreadable or could be read in two ways.
    """
    dialect = {name: options.pop(name, None) for name in DIALECT}
    table = read_table(path, is_matrix=wants_matrix(metric), **dialect)
    return select_points(table, metric=metric, **options)


def wants_matrix(metric: str | None) -> bool | None:
    return None if metric is None else metric == "precomputed"


def select_points(
    table: Table,
    *,
    metric: str | None = None,
    columns: Names | None = None,
    exclude: Names | None = None,
    weights: str | Path | None = None,
    outlier_costs: str | Path | None = None,
    standardize: bool = False,
    drop_missing: bool = False,
    labels: str | Path | None = None,
    label_column: str | None = None,
    outlier_label: str = "-1",
) -> Points:
    """The points in a table, and perhaps their labels.

    Parameters
    ----------
    metric
        The one that will measure the points. A table that `is_matrix` has "precomputed".
    columns, exclude
        The coordinates, and columns that are not, by name, by number from 1 or by a range such as
        2-5: a list, or one string with commas. By default, every column of numbers without another
        use.
    weights, outlier_costs
        A column of the table, or another file.
    drop_missing
        Whether to skip rows with an empty or mistyped cell, and not refuse them.
    labels, label_column
        A column of the table; or another file, and its column if it has several.
    outlier_label
        If this is "NA" or the like, a missing label is no fault.
    """
    if table.is_matrix and (standardize or drop_missing):
        flag = "--standardize" if standardize else "--drop-missing"
        raise ValueError(f"{table.source}: {flag} is for points, and not for a distance matrix")
    if metric == "haversine" and standardize:
        raise ValueError("--metric haversine needs degrees, so it cannot go with --standardize")
    given = {"--weights": weights, "--outlier-costs": outlier_costs, "LABELS": labels}
    sources = {flag: source for flag, source in given.items() if source is not None}
    excluded = set() if exclude is None else set(_indices(table, exclude))
    allowed = [n for n in range(table.n_columns) if n not in excluded]
    wanted = None if columns is None else [n for n in _indices(table, columns) if n not in excluded]
    if table.is_matrix and (square := unfolded(table, allowed, wanted)):
        for flag in (flag for flag in sources if str(sources[flag]) in (table.names or ())):
            raise ValueError(
                f"{flag} needs a file with a row for each point, and not for each pair"
            )
        table, allowed, wanted = square, list(range(square.n_columns)), None
    places = {flag: locate(flag, source, table, label_column) for flag, source in sources.items()}
    taken = {place.column for place in places.values() if place.table is table}
    free = [n for n in allowed if n not in taken]
    if table.is_matrix:
        return _select_matrix(table, square_matrix(table, free, wanted), places, outlier_label)
    chosen, left_out = choose_columns(table, free) if wanted is None else (wanted, [])
    if not chosen:
        raise ValueError(f"{table.source}: no column is left for the coordinates")
    if not table.is_legacy:
        left_out += check_for_pairs(table, chosen, are_chosen=wanted is not None)
    if metric == "haversine" and table.has_minutes:
        chosen = sorted(chosen)  # TSPLIB has the latitude first
    elif metric == "haversine":
        on_globe, notes = globe_columns([table.name(n) for n in chosen])
        chosen, left_out = [chosen[n] for n in on_globe], left_out + notes

    numeric = [Place(table, n) for n in chosen] + [p for f, p in places.items() if f != "LABELS"]
    faults = {place: ~np.isfinite(place.table.read_column(place.column)) for place in numeric}
    texts = None
    if labels is not None:
        texts, faults[places["LABELS"]] = read_labels(places["LABELS"], outlier_label)
    rows, dropped = _valid_rows(table, faults, drop_missing)
    del faults

    def per_point(flag: str) -> NDArray[np.float64] | None:
        place = places.get(flag)
        return None if place is None else place.table.read_column(place.column)[rows].astype(float)

    X = side_by_side([table.read_rows(n, rows) for n in chosen])
    if table.is_legacy and X.dtype.kind != "i":
        X = X.astype(np.float64)
    for slot, column in enumerate(chosen):
        table.share(column, X[:, slot])
    narrow = narrow_columns(np.asarray(X, dtype=np.float64))
    left_out += table.notes_on_digits([chosen[slot] for slot in narrow])
    if metric == "haversine" and table.has_minutes:
        X = np.trunc(X) + (X - np.trunc(X)) * 100 / 60
        left_out.append("took the decimals for minutes, as TSPLIB's GEO has them: 48.30 is 48.5°")
    names = tuple(map(table.name, chosen))
    doubtful = suspect_columns(X, names) if columns is None and metric != "haversine" else []
    X, scaling = _standardized(X) if standardize else (X, None)
    numbers = as_exact(X, np.asarray(X, dtype=np.float64))
    doubtful += doubts(numbers, metric or "sqeuclidean", names, FLAGS)
    if not any("--metric precomputed" in doubt for doubt in doubtful):
        doubtful += note_on_names(table, chosen)
    return Points(
        X,
        per_point("--weights"),
        per_point("--outlier-costs"),
        names,
        (*table.notices, *left_out, *doubtful, *_side_notices(table, places), *dropped),
        rows,
        table,
        scaling,
        None if texts is None else texts[rows],
        metric or "sqeuclidean",
    )


def _select_matrix(
    table: Table, matrix: Matrix, places: dict[str, Place], outlier_label: str
) -> Points:
    in_order, notices = np.arange(len(table)), matrix.notices
    found: dict[str, NDArray[Any]] = {}
    for flag, place in places.items():
        if flag == "LABELS":
            values, is_faulty = read_labels(place, outlier_label)
        else:
            values = place.table.read_column(place.column).astype(float)
            is_faulty = ~np.isfinite(values)
        if is_faulty.any():
            raise ValueError(place.table.describe_fault(int(is_faulty.argmax()), place.column))
        rows = in_order if place.table is table else rows_by_name(place.table, matrix.names)
        if (rows != in_order).any():
            notices.append(f"{place.table.source}: put its rows in the matrix's order, by name")
        found[flag] = values[rows]
    return Points(
        matrix.values,
        found.get("--weights"),
        found.get("--outlier-costs"),
        matrix.names or tuple(map(str, in_order + 1)),
        (*notices, *_side_notices(table, places)),
        in_order,
        matrix.listing,
        None,
        found.get("LABELS"),
        "precomputed",
        matrix.names,
        table.n_medians,
    )


def _side_notices(table: Table, places: dict[str, Place]) -> list[str]:
    others = {place.table for place in places.values()} - {table}
    return sorted(f"{other.source}: {notice}" for other in others for notice in other.notices)


def _indices(table: Table, names: Names) -> list[int]:
    if not isinstance(names, str):
        return [n for name in names for n in _span(table, str(name))]
    # A name may hold commas, so the longest run of pieces that is a name goes first.
    pieces, indices = names.split(","), list[int]()
    while pieces:
        runs = range(min(len(pieces), 5), 1, -1)
        count = next((n for n in runs if ",".join(pieces[:n]).strip() in (table.names or ())), 1)
        indices += _span(table, ",".join(pieces[:count]))
        del pieces[:count]
    return indices


def _span(table: Table, name: str) -> range:
    """The column of this name or number, or those of a range such as 2-151."""
    ends = _RANGE.fullmatch(name.strip())
    if not ends or name.strip() in (table.names or ()):
        return range(table.index(name), table.index(name) + 1)
    if not 1 <= int(ends[1]) <= int(ends[2]) <= table.n_columns:
        raise ValueError(f"{table.source}: {name} is no range of columns 1 to {table.n_columns}")
    return range(int(ends[1]) - 1, int(ends[2]))


def _valid_rows(
    table: Table, faults: dict[Place, NDArray[np.bool_]], drop_missing: bool
) -> tuple[NDArray[np.intp], list[str]]:
    """The rows without a fault, and a notice of the others if they may be dropped."""
    is_bad = np.logical_or.reduce(list(faults.values()))
    shifted = _shifted_rows(table)
    is_bad[shifted] = True
    bad = np.flatnonzero(is_bad).tolist()
    if not bad:
        return np.arange(len(table)), []
    if drop_missing and len(bad) < len(table):
        lines = table.places()
        where = f"{table.place_name} {listed([lines[row] for row in bad])}"
        count = f"{counted(len(bad), 'row')} of {len(table):,}"
        return np.flatnonzero(~is_bad), [f"dropped {count} with a missing value: {where}"]

    row = bad[0]
    fix = "correct it, skip such rows with --drop-missing, or choose other --columns"
    if len(bad) == len(table):
        fix = "no row is without a fault, so choose other --columns"
    elif row == 0:
        fix += f"; pass {'--skip-lines' if table.names else '--header'} if the row is not data"
    if row in shifted:
        extra = len(table.row_label_names)
        counts = f"is {table.short_rows[row] + extra}, not {table.n_columns + extra}"
        lacking = table.place(row, max(table.short_rows[row], 0))
        fix = "fill the row, or skip it with --drop-missing or --skip-lines"
        raise ValueError(f"{lacking}: the number of fields {counts}; {fix}")
    culprit = next(place for place, is_faulty in faults.items() if is_faulty[row])
    raise ValueError(f"{culprit.table.describe_fault(row, culprit.column)}; {fix}")


def _shifted_rows(table: Table) -> list[int]:
    """Short rows that end before the last numeric column. Any of their cells may be misplaced."""
    if not table.short_rows:
        return []
    numeric = (
        n for n in reversed(range(table.n_columns)) if not kind_if_not_numeric(table.columns[n])
    )
    last = next(numeric, -1)
    return [row for row, count in table.short_rows.items() if count <= last]


def _standardized(points: Numbers) -> tuple[NDArray[np.float64], Scaling]:
    """Columns of mean 0 and variance 1, dividing by N. A constant column becomes 0."""
    numbers = as_exact(points, points.astype(np.float64))
    with np.errstate(over="ignore"):
        origin, offsets = numbers.values[0], numbers.minus(numbers[0])
    # Divide by the largest offset first, so that no square overflows or underflows.
    reach = np.abs(offsets).max(axis=0)
    if not np.isfinite(reach).all():
        raise ValueError("the values span too much to be standardized")
    reach[reach == 0] = 1
    offsets /= reach
    mean, spread = offsets.mean(axis=0), offsets.std(axis=0)
    spread[spread == 0] = 1
    return (offsets - mean) / spread, Scaling(origin + mean * reach, spread * reach)
