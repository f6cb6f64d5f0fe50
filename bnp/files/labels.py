"""Another tool's labels, as text or as numbers."""

import numpy as np
from numpy.typing import NDArray

from bnp.files.side_files import Place
from bnp.files.values.cells import is_missing, parse_number

_ABSENT = {"", "na", "n/a", "<na>", "nan", "null", "#n/a"}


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
    absent = {cell for cell in spelt if is_missing(cell) and cell.strip().lower() in _ABSENT}
    if outlier_label.strip().lower() in _ABSENT:
        spelt |= dict.fromkeys(absent, label_of(outlier_label))
        absent = set()
    return np.array([spelt[cell] for cell in cells]), np.array([c in absent for c in cells])
