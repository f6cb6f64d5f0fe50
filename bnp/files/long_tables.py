"""Long tables of distances, with an origin, a destination and their distance in each row."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bnp.files.cells import batches, is_integer
from bnp.files.columns import is_row_numbers, kind_if_not_numeric
from bnp.files.npy import table_of_nodes
from bnp.files.side_files import label_of
from bnp.files.source import check_size
from bnp.files.table import Table
from bnp.wording import listed

# So many columns are searched for the origins and destinations; fewer in a table of points.
_MOST_COLUMNS, _MOST_CHECKED = 20, 6
_SAME_DISTANCE = 1e-9
_FIT_OF_A_LIST = 0.7
_ORIGIN = {"from", "origin", "origins", "orig", "source", "src", "start", "input"}
_DESTINATION = {"to", "destination", "destinations", "dest", "dst", "target", "end"}
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")


class Pairs(NamedTuple):
    """Each row's origin and destination, as places in `names`, and the two `columns` with them.

    `fit` is 1 if every pair of points is there once, in one direction or in both.
    """

    columns: tuple[int, int]
    names: list[str]
    origins: NDArray[np.int32]
    destinations: NDArray[np.int32]
    fit: float


def find_pairs(table: Table, columns: Sequence[int], least_fit: float) -> Pairs | None:
    """The two of these columns, or of the row labels, that best list the pairs of some points.

    Names such as "from" and "to" count as much as half of the fit.
    """
    columns = [*range(-len(table.row_label_names), 0), *columns[:_MOST_COLUMNS]]
    if len(columns) < 2:
        return None
    most = min(len(table), 4 * math.isqrt(len(table)) + 4)
    coded = {n: codes for n in columns if (codes := _coded(table, n, most))}
    heads = {n: table.name(n) if n >= 0 else table.row_label_names[n] for n in coded}
    found: list[tuple[tuple[float, bool, int], Pairs]] = []
    for ends in combinations(coded, 2):
        is_named = _ends_by_name([heads[n] for n in ends])
        first, second = (ends[n] for n in is_named or (0, 1))
        if pairs := _paired((first, second), coded[first], coded[second]):
            has_words = not all(map(is_integer, pairs.names))
            found.append(((pairs.fit + bool(is_named) / 2, has_words, -len(found)), pairs))
    best = max(found, key=lambda scored: scored[0], default=None)
    return best[1] if best and best[0][0] >= least_fit else None


def check_for_pairs(table: Table, coordinates: Sequence[int], *, are_chosen: bool) -> list[str]:
    """A notice if these points may be a long table. If they are surely one, refuse them."""
    if len(table) < 3 or len(coordinates) > _MOST_CHECKED:
        return []
    ends = _ends_by_name(table.names or ())
    is_one_value_per_route = bool(ends and len(coordinates) == 1 and coordinates[0] not in ends)
    lists_pairs = _lists_pairs(table, coordinates)
    doubt = "this looks like a list of pairs and their distances, which --metric precomputed reads"
    if lists_pairs and is_one_value_per_route and not are_chosen:
        fix = f"--columns {coordinates[0] + 1} would cluster the distances themselves"
        raise ValueError(f"{table.source}: {doubt}; {fix}")
    if lists_pairs or is_one_value_per_route:
        return [f"{doubt}, but each row is taken as a point"]
    return []


def _lists_pairs(table: Table, coordinates: Sequence[int]) -> bool:
    """Whether two columns list most pairs of some points, and a coordinate may be the distance."""
    pairs = find_pairs(table, range(table.n_columns)[:_MOST_CHECKED], least_fit=_FIT_OF_A_LIST)
    if not pairs or len(pairs.names) < 3 or pairs.fit < _FIT_OF_A_LIST:
        return False
    # The response on a grid is not 0 wherever its two factors are equal.
    is_diagonal = pairs.origins == pairs.destinations
    others = (table.read_column(n) for n in coordinates if n not in pairs.columns)
    return any(not np.nan_to_num(values[is_diagonal]).any() for values in others)


def _ends_by_name(names: Sequence[str]) -> tuple[int, int] | None:
    """The places of two names such as "from" and "to", or "SourceId" and "TargetId"."""
    words = [{word.lower() for word in _WORD.findall(name)} for name in names]
    origins = [n for n, own in enumerate(words) if own & _ORIGIN]
    destinations = [n for n, own in enumerate(words) if own & _DESTINATION and n not in origins]
    return (origins[0], destinations[0]) if origins and destinations else None


def _coded(table: Table, column: int, most: int) -> tuple[list[str], NDArray[np.int32]] | None:
    """The names in a column and each row's place among them, unless it cannot hold names."""
    if column >= 0 and isinstance(values := table.columns[column], np.ndarray):
        opening = values[: 20 * most]  # most columns of coordinates fail on these already
        if not (opening % 1 == 0).all() or len(np.unique(opening)) > most:
            return None
        distinct = np.unique(values)
        if len(distinct) > most or not (distinct % 1 == 0).all():
            return None
        return [str(int(n)) for n in distinct], distinct.searchsorted(values).astype(np.int32)
    place_of, codes = dict[str, int](), []
    for batch in batches(table.each_cell(column)):
        codes.append(np.array([place_of.setdefault(c, len(place_of)) for c in batch], np.int32))
        if len(place_of) > 2 * most:
            return None
    names = [label_of(" ".join(unicodedata.normalize("NFC", cell).split())) for cell in place_of]
    has_decimals = not kind_if_not_numeric(names) and not all(map(is_integer, filter(None, names)))
    return None if has_decimals else (names, np.concatenate(codes))


def _paired(columns: tuple[int, int], *ends: tuple[list[str], NDArray[np.int32]]) -> Pairs | None:
    """Numbered points come in the order of their numbers, and others as they first appear."""
    names = list(dict.fromkeys(ends[0][0] + ends[1][0]))
    if all(map(is_integer, names)):
        names.sort(key=int)
    if len(names) < 2 or len(names) ** 2 > 100 * len(ends[0][1]):
        return None
    place_of = {name: n for n, name in enumerate(names)}
    origins, destinations = (
        np.array([place_of[name] for name in own], np.int32)[codes] for own, codes in ends
    )
    if "" in place_of and np.isin([origins, destinations], place_of[""]).mean() > 0.1:
        return None
    is_given = np.zeros((len(names), len(names)), dtype=np.bool_)
    is_given[origins, destinations] = True
    share_distinct = is_given.sum() / len(origins)
    share_given = np.triu(is_given | is_given.T, 1).sum() / math.comb(len(names), 2)
    return Pairs(columns, names, origins, destinations, float(share_distinct * share_given))


def square_table(table: Table, pairs: Pairs, columns: Sequence[int]) -> Table:
    """The matrix, whose rows are the origins. One of the `columns` holds the distances."""
    _, names, origins, destinations, _ = pairs
    check_size(table.source, nodes=len(names))
    if "" in names:
        row = int(((origins == names.index("")) | (destinations == names.index(""))).argmax())
        raise ValueError(f"{table.place(row)}: the origin or the destination is missing")
    column, notices = _distance_column(table, pairs, columns)
    values = _distances(table, column)
    rows = np.full((len(names), len(names)), -1, dtype=np.int32)
    given = np.flatnonzero(~np.isnan(values))[::-1]
    rows[origins[given], destinations[given]] = given  # the first row for each pair

    def told(row: int) -> str:
        pair = f"{names[origins[row]]!r} to {names[destinations[row]]!r}"
        return f"{pair} is {values[row]:.15g} on {table.place_name} {table.places()[row]}"

    def first_conflict(others: NDArray[np.int32]) -> str | None:
        gaps = np.abs(values - values[others])
        differs = (gaps > _SAME_DISTANCE * np.abs(values)) & (others >= 0)
        row = int(differs.argmax())
        return f"{told(row)}, but {told(others[row])}" if differs.any() else None

    if conflict := first_conflict(rows[origins, destinations]):
        raise ValueError(f"{table.source}: {conflict}; give each pair one distance")
    is_absent = rows < 0
    np.fill_diagonal(is_absent, False)
    if (is_missing_pair := np.triu(is_absent & is_absent.T)).any():
        one, other = divmod(int(is_missing_pair.argmax()), len(names))
        more = f", or for {n - 1:,} other pairs" if (n := is_missing_pair.sum()) > 1 else ""
        raise ValueError(
            f"{table.source}: there is no distance between {names[one]!r} and {names[other]!r}"
            f"{more}; every two points need one, so check the names and add the missing rows"
        )
    if conflict := first_conflict(rows[destinations, origins]):
        if is_absent.any():
            one, other = divmod(int(is_absent.argmax()), len(names))
            raise ValueError(
                f"{table.source}: {conflict}, and {names[one]!r} to {names[other]!r} is not given; "
                "give both directions the same distance, or give both for every pair"
            )
        notices.append(f"took the destinations for the medoids, as directions differ: {conflict}")
    rows[is_absent] = rows.T[is_absent]
    matrix = values[rows]
    matrix[rows < 0] = 0
    first, second = (table.name(n) if n >= 0 else "a row label" for n in pairs.columns)
    reading = f"took {first!r} for the origin, {second!r} for the destination and "
    reading += f"{table.name(column)!r} for the distance"
    square = table_of_nodes(table.source, matrix, names)
    notices = [*table.notices, reading, *notices]
    return replace(
        square,
        notices=notices,
        delimiter=table.delimiter,
        decimal_comma=table.has_decimal_commas or table.decimal_comma,
    )


def _distance_column(table: Table, pairs: Pairs, columns: Sequence[int]) -> tuple[int, list[str]]:
    """The only other column of numbers, and a notice of those that are left out."""
    others = [n for n in columns if n not in pairs.columns]
    numeric = [n for n in others if not kind_if_not_numeric(table.columns[n])]
    numeric = [n for n in numeric if not is_row_numbers(table, n)] or numeric
    if not numeric:
        raise ValueError(
            f"{table.source}: this lists pairs, but has no column with their distances"
        )
    if len(numeric) > 1:
        names = listed([table.name(n) for n in numeric])
        raise ValueError(f"{table.source}: which of {names} has the distances? Pass --columns")
    left_out = [table.name(n) for n in others if n != numeric[0]]
    return numeric[0], [f"left out column {listed(left_out)} (not distances)"] * bool(left_out)


def _distances(table: Table, column: int) -> NDArray[np.float64]:
    """NaN stands for a missing value, as in the half that a melted triangle leaves blank."""
    values = np.asarray(table.read_column(column), dtype=np.float64)
    is_faulty = table.are_mistyped(column) | np.isinf(values)
    if is_faulty.any():
        raise ValueError(table.describe_fault(int(is_faulty.argmax()), column))
    return values
