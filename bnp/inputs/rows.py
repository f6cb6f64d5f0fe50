"""The one way from a caller's table to the rows that a metric measures.

The library, the estimators, the command and studies all go through `prepare`, so they solve the
same numbers and give the same notes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bnp.inputs.arrays import as_finite_array, column_names, labels_of, select_columns, warn
from bnp.inputs.choices import METRICS
from bnp.inputs.exact import Exact, as_exact
from bnp.inputs.globe import globe_columns, note_on_units
from bnp.inputs.matrices import read_matrix
from bnp.inputs.metrics import NORMS, ROUNDS_LARGE_INTEGERS
from bnp.inputs.values import check_choice
from pricing.kernels import Floats

NEARLY_ALL = 0.95
_FEWEST_ROWS = 5
_CELLS_AT_A_TIME = 2**17


class Remedies(NamedTuple):
    """What the notes advise, in the caller's own terms."""

    for_spread: str = "scikit-learn's StandardScaler gives the columns equal spread"
    for_matrix: str = "metric='precomputed' reads it as one"


_IN_PYTHON = Remedies()
FLAGS = Remedies(
    for_spread="--standardize gives the columns equal spread",
    for_matrix="--metric precomputed reads it as one",
)


@dataclass(frozen=True, eq=False)
class Rows:
    """A caller's X, ready for one metric. The public functions take it for X, and do not warn.

    Attributes
    ----------
    numbers
        (N, L). On the globe the latitude is first. A matrix is square and complete.
    columns, names
        The caller's column for each of these, and its name if it has one.
    notes
        What was assumed, or looks wrong.
    """

    metric: str
    numbers: Exact
    columns: list[int]
    names: tuple[str, ...] | None
    notes: tuple[str, ...]

    @property
    def callers_order(self) -> slice:
        """Turns the columns into the caller's order, or back, if the longitude came first."""
        is_swapped = self.metric == "haversine" and self.columns[0] > self.columns[-1]
        return slice(None, None, -1 if is_swapped else 1)

    def __len__(self) -> int:
        return len(self.numbers)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.array(self.numbers.values, dtype=dtype, copy=copy)


def read_rows(X: Any, metric: str) -> Rows:
    """Prepare X, and give each note as a warning."""
    if isinstance(X, Rows):
        return X
    rows = prepare(X, metric)
    for note in rows.notes:
        warn(note)
    return rows


def prepare(
    X: Any, metric: str, names: Sequence[str] | None = None, remedies: Remedies = _IN_PYTHON
) -> Rows:
    """Check and copy X. The `names` are for columns that have none of their own."""
    if callable(metric):
        fix = "pass the matrix of its values as X, with metric='precomputed'"
        raise ValueError(f"metric must be a name, not a function; {fix}")
    check_choice("metric", metric, METRICS)
    notes: list[str] = []
    if metric == "precomputed":
        values, columns, notes = read_matrix(X)
        numbers = Exact(np.asfortranarray(values))
    elif metric == "haversine" and labels_of(X) and (own := column_names(X)):
        columns, notes = globe_columns(own)  # before reading, since the others may hold text
        numbers = read_numbers(select_columns(X, columns))
    else:
        numbers = read_numbers(X)
        columns = list(range(numbers.values.shape[1]))
        if metric == "haversine" and names and len(names) == len(columns):
            columns, notes = globe_columns(names)
            numbers = Exact(numbers.values.take(columns, axis=1))
    names = column_names(X) or names
    names = tuple(names[n] for n in columns) if names and len(names) > max(columns) else None
    return Rows(
        metric, numbers, columns, names, (*notes, *doubts(numbers, metric, names, remedies))
    )


def read_numbers(X: Any) -> Exact:
    """X as (N, L) finite numbers."""
    values = as_finite_array("X", X)
    if not values.size:
        raise ValueError("X has no columns" if len(values) else "X has no rows")
    return as_exact(X, values.reshape(len(values), -1))


def doubts(
    numbers: Exact, metric: str, names: Sequence[str] | None, remedies: Remedies
) -> list[str]:
    """Notes on rows that may not be meant as they are."""
    values, (n_rows, width), notes = numbers.values, numbers.values.shape, []
    if metric == "precomputed":
        return []
    if metric == "haversine":
        return note_on_units(values) if width == 2 else []
    if numbers.remainder is not None and metric in ROUNDS_LARGE_INTEGERS:
        notes.append(f"rounded integers above 2^53 to 16 digits, since {metric} cannot shift them")
    is_square = n_rows == width > 2 and not values.diagonal().any() and values.min() >= 0
    if is_square and (values > 0).mean() > 0.5:
        doubt = "this looks like a distance matrix, but its rows are taken as coordinates"
        return [*notes, f"{doubt}; {remedies.for_matrix}"]
    if metric in NORMS and n_rows >= _FEWEST_ROWS and width > 1:
        shares = shares_of_spread(numbers)
        if shares[column := int(shares.argmax())] >= NEARLY_ALL and np.count_nonzero(shares) > 1:
            notes.append(
                f"column {names[column] if names else column} carries nearly all the spread "
                f"({min(shares[column], 0.999):.1%}); {remedies.for_spread}"
            )
    return notes


def shares_of_spread(numbers: Exact) -> Floats:
    """Each column's share of the variance."""
    with np.errstate(all="ignore"):
        sums, squares = np.zeros((2, numbers.values.shape[1]))
        step = _CELLS_AT_A_TIME // len(sums) + 1
        for start in range(0, len(numbers), step):
            offsets = numbers[start : start + step].minus(numbers[0])
            sums += np.einsum("na->a", offsets)  # `var` is ten times slower on few columns
            squares += np.einsum("na,na->a", offsets, offsets)
        variances = squares - sums * sums / len(numbers)
        return np.nan_to_num(variances / variances.sum())
