"""Rows with an empty or mistyped cell, which are refused or dropped."""

import numpy as np
from numpy.typing import NDArray

from bnp.files.choosing import kind_if_not_numeric
from bnp.files.side_files import Place
from bnp.files.table import Table
from bnp.wording import counted, listed


def sound_rows(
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
    """Short rows that lack more than a last remark, so that any cell may be the one left out."""
    if not table.short_rows:
        return []
    numeric = (
        n for n in reversed(range(table.n_columns)) if not kind_if_not_numeric(table.columns[n])
    )
    last = next(numeric, -1)
    return [row for row, count in table.short_rows.items() if count <= last]
