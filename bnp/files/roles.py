"""Recognise numbers that are not coordinates: classes and identifiers.

A column is left out only if its name agrees with its cells. Anything less sure gets a notice.
"""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from bnp.files.cells import Numbers, convert
from bnp.files.columns import COUNTER, IDENTIFIER
from bnp.files.table import Table
from bnp.inputs.exact import as_exact
from bnp.inputs.rows import NEARLY_ALL, shares_of_spread

_CLASS = re.compile(
    r"\.?((true|actual|predicted|class|cluster|target|y)[ _.-]?)?"
    r"(class(es)?|labels?|targets?|clusters?|group|category|species|cultivar|variety|outcome)"
    r"([ _.-]?(id|no|number|index|code|\d+))?"
    r"|(is[ _.-]?)?(outlier|anomaly)\??|(ground[ _.-]?)?truth|y[ _.-]?(true|pred)",
    re.IGNORECASE,
)
_IDENTIFIER = re.compile(
    r"identifier|uid|(zip|post(al)?)[ _.-]?code|zip"
    r"|(sample|serial|case|record|subject|patient|customer)([ _.-]?(code|no\.?|nr|number|id))+",
    re.IGNORECASE,
)
_FEWEST_ROWS = 5


def roles_by_name(table: Table) -> dict[int, str]:
    """The columns of whole numbers that are named as a class or an identifier."""
    roles = {}
    for column, name in enumerate(table.names or ()):
        is_class = _CLASS.fullmatch(name)
        is_identifier = _IDENTIFIER.fullmatch(name) or IDENTIFIER.fullmatch(name)
        if not (is_class or is_identifier or (name and COUNTER.fullmatch(name))):
            continue
        if (values := _whole_numbers(table, column)) is None:
            continue
        if is_class and len(np.unique(values)) <= max(len(values) // 3, 10):
            roles[column] = "class"
        elif is_identifier or (len(values) >= _FEWEST_ROWS and (values[1:] > values[:-1]).all()):
            roles[column] = "identifier"
    return roles


def _whole_numbers(table: Table, column: int) -> Numbers | None:
    """The values that the column has, if all are whole."""
    cells = table.columns[column]
    with suppress(ValueError):
        values = cells if isinstance(cells, np.ndarray) else convert(cells, ".").values
        values = values[np.isfinite(values)]
        if 2 * len(values) > len(cells) and _is_whole(values):
            return values
    return None


def _is_whole(values: Numbers) -> bool:
    return bool((values == np.round(values)).all())


def suspect_columns(X: Numbers, names: Sequence[str]) -> list[str]:
    """Notices about coordinates that may not be meant as such."""
    if X.shape[1] < 2 or len(X) < _FEWEST_ROWS:
        return []
    numbers = as_exact(X, np.asarray(X, dtype=np.float64))
    with np.errstate(all="ignore"):
        suspects = _suspects(numbers.values, names, shares_of_spread(numbers))
    return [
        f"column {names[n]} {fault}, but is used; --exclude {_as_argument(names[n])} leaves it out"
        for n, fault in sorted(suspects.items())
    ]


def _as_argument(name: str) -> str:
    return name if re.fullmatch(r"[\w.]+", name) else f'"{name}"'


def _suspects(X: Numbers, names: Sequence[str], shares: Numbers) -> dict[int, str]:
    """Classes and identifiers stand first or last, and differ in kind from the other columns."""
    found = {n: "is named like a class" for n, name in enumerate(names) if _CLASS.fullmatch(name)}
    n_rows, width = X.shape
    ends = [n for n in (0, width - 1) if _is_whole(X[:, n])]
    if not ends:
        return found
    sample = X[:: max(n_rows // 2000, 1)]
    counts = np.count_nonzero(np.diff(np.sort(sample, axis=0), axis=0), axis=0) + 1
    most_classes = min(2 * len(sample) ** 0.5, 10 if width == 2 else 100)
    for n in ends:
        others = np.delete(counts, n)
        if 1 < counts[n] <= min(most_classes, others[others > 1].min(initial=n_rows) / 2):
            found[n] = "looks like a class"
    if 0 in ends and counts[0] >= 0.9 * len(sample):
        steps = np.diff(X[:, 0])
        is_alone = not any(map(_is_whole, sample.T[1:][2 * counts[1:] > len(sample)]))
        if n_rows >= 10 and X[0, 0] in (0, 1) and (steps == 1).all():
            found[0] = "counts the rows"
        elif is_alone and (shares[0] >= NEARLY_ALL or (n_rows >= 10 and (steps > 0).all())):
            found[0] = "looks like an identifier"
    return found
