"""Choose the columns of coordinates when the user has not named them."""

import re
import reprlib
from collections import Counter
from collections.abc import Sequence
from itertools import islice

import numpy as np

from bnp.files.cells import batches, is_integer, is_missing, is_number, parse_number
from bnp.files.table import Column, Table
from bnp.wording import listed

_SAMPLE = 100
IDENTIFIER = re.compile(r".*([ _.-](?i:id)|[a-z]I[Dd])|(?i:id[ _.-].*)")
COUNTER = re.compile(
    r"#|(index|idx|row|rows|rowid|row[ _.]?(names?|num|number|no)|no|nr|n°|obs|level_0)\.?"
    r"|\.\.\.1|unnamed: ?\d+(\.\d+)?|column1|",
    re.IGNORECASE,
)
_ADDED = re.compile(r"cluster(_\d+|),distance\1")
_MEASURE = re.compile(r"(\D{0,4}?)[-+]?(\d[\d.,]{0,30}+)(\D{0,12})")
_CENSORED = re.compile(r"[<>≤≥~]=? ?[-+]?[\d.,]+")


def choose_columns(table: Table, candidates: Sequence[int]) -> tuple[list[int], list[str]]:
    """The candidates that hold data, and notices about the rest.

    When in doubt a column counts as data, so that its bad cells are reported and not hidden.
    """
    chosen, left_out = [], dict[str, list[str]]()
    is_labelled = _ADDED.fullmatch(",".join((table.names or ())[-2:])) and table.n_columns > 2
    for column in candidates:
        if is_labelled and column >= table.n_columns - 2:
            left_out.setdefault("as --labels writes it", []).append(table.name(column))
        elif table.n_columns > 1 and is_row_numbers(table, column):
            left_out.setdefault("row numbers", []).append(table.name(column))
        elif column in table.roles:
            left_out.setdefault(table.roles[column], []).append(table.name(column))
        elif kind := kind_if_not_numeric(table.columns[column]):
            _refuse_unparsed_numbers(table, column)
            left_out.setdefault(kind, []).append(table.name(column))
        else:
            chosen.append(column)
    reasons = [f"{listed(names)} ({kind})" for kind, names in left_out.items()]
    if not chosen:
        fix = f", only {'; '.join(reasons)}; see --columns and --delimiter" * bool(reasons)
        raise ValueError(f"{table.source}: there is no column of coordinates{fix}")
    return chosen, [f"left out column {reason}" for reason in reasons]


def is_row_numbers(table: Table, column: int) -> bool:
    """Whether both the name and the cells are those of an identifier."""
    if table.names is None:
        return False
    name, cells = table.names[column], table.columns[column]
    if name.lower() == "id" or IDENTIFIER.fullmatch(name):
        # "ID" may also name a measurement, such as an inner diameter.
        if any(is_number(cell) and not is_integer(cell) for cell in table.cells(column, _SAMPLE)):
            return _counts_rows(cells)
        return name.lower() == "id" or _are_distinct(cells)
    return bool(COUNTER.fullmatch(name)) and _counts_rows(cells)


def kind_if_not_numeric(cells: Column) -> str | None:
    """Either "text" or "empty", or None for numbers, however many of them are mistyped."""
    if isinstance(cells, np.ndarray):
        return None
    opening = list(islice(cells, _SAMPLE))
    if 2 * sum(map(is_number, opening)) > len(opening):
        return None
    has_numbers, n_cells, n_distinct = False, np.zeros(2), np.zeros(2)
    for counts in map(Counter, batches(cells)):
        filled = [cell for cell in counts if not is_missing(cell)]
        numbers = list(filter(is_number, filled))
        has_numbers |= bool(numbers)
        numbers += filter(_CENSORED.fullmatch, filled)
        n_cells += [sum(counts[cell] for cell in kind) for kind in (numbers, filled)]
        n_distinct += [len(numbers), len(filled)]
    if not has_numbers:
        return "text" if n_cells.any() else "empty"
    # Among many names, a few may be numbers. Among measurements, words are few and repeat.
    return "text" if 5 * n_cells[0] <= n_cells[1] and 4 * n_distinct[0] <= n_distinct[1] else None


def _are_distinct(cells: Column) -> bool:
    keys = np.sort(cells if isinstance(cells, np.ndarray) else np.fromiter(map(hash, cells), int))
    return bool((keys[1:] != keys[:-1]).all())


def _counts_rows(cells: Column) -> bool:
    if not isinstance(cells, np.ndarray):
        start = 0 if _spells(next(iter(cells)), 0) else 1
        return all(_spells(cell, n) for n, cell in enumerate(cells, start))
    return cells[0] in (0, 1) and bool((np.diff(cells) == 1).all())


def _spells(cell: str, count: int) -> bool:
    """Whether it is this number in any form, such as 007 or 7.00, as pandas would find."""
    readings = (parse_number(cell, mark) for mark in ".,")
    return cell == str(count) or any(n and not n.unit and float(n.text) == count for n in readings)


def _refuse_unparsed_numbers(table: Table, column: int) -> None:
    """Leaving out a column of "5 kg", or of cells that were not split, would lose data."""
    cells = table.cells(column, _SAMPLE)
    filled = [cell.strip() for cell in cells if not is_missing(cell)]
    if not filled:
        return
    parts = [_MEASURE.fullmatch(cell) for cell in filled]
    has_one_unit = len({part and (part[1], part[3]) for part in parts}) == 1
    # A name such as S1 has letters in front, and no decimals.
    amounts = [p for p in parts if p and is_number(p[2])]
    if has_one_unit and any(not p[1] or not p[2].rstrip(".,").isdigit() for p in amounts):
        fault = "is a number with other text; remove the text"
    elif all(all(map(is_number, re.split(r"[\s;|]+|, ?", cell))) for cell in filled):
        fault = "is several numbers; pass --delimiter"
    elif all(cell.startswith("=") for cell in filled) and table.place_name == "row":
        fault = "is a formula whose value was not saved; save it from a spreadsheet program"
    else:
        return
    row = next(row for row, cell in enumerate(cells) if not is_missing(cell))
    place = table.place(row, column)
    raise ValueError(f"{place}: {reprlib.repr(filled[0])} {fault}, or --exclude the column")
