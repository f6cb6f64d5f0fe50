"""Numbers with more digits than a float holds, such as timestamps in nanoseconds."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from numbers import Integral, Rational
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bnp.inputs.arrays import labels_of, warn
from pricing.kernels import Floats

LARGEST_EXACT_INTEGER = 2**53
_CELLS_SAMPLED = 100


@dataclass(frozen=True, eq=False)
class Exact:
    """Each number is its nearest float in `values`, plus its `remainder`. None stands for zeros."""

    values: Floats
    remainder: Floats | None = None

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: Any) -> "Exact":
        return Exact(self.values[index], None if self.remainder is None else self.remainder[index])

    def minus(self, other: "Exact") -> Floats:
        """The differences, rounded only once they are taken."""
        difference = self.values - other.values
        if self.remainder is None and other.remainder is None:
            return difference
        first, second = (0.0 if own.remainder is None else own.remainder for own in (self, other))
        lost = _lost_in_sum(self.values, -other.values, difference)
        return difference + (lost + (first - second))

    @classmethod
    def sum_of(cls, first: Floats, second: Floats) -> "Exact":
        total = first + second
        return cls(total, _lost_in_sum(first, second, total))


def _lost_in_sum(first: Floats, second: Floats, total: Floats) -> Floats:
    """Knuth's TwoSum: exactly what rounding took from the sum."""
    part = total - first
    return (first - (total - part)) + (second - part)


def as_exact(given: Any, values: Floats) -> Exact:
    """The (N, L) `values`, with the digits that they lost when they were made from `given`.

    A table with columns of several types rounds its integers when it becomes one array, so each
    large column is fetched again on its own.
    """
    if getattr(given, "dtype", None) is not values.dtype:
        narrow = narrow_columns(values)
        for column, cells in zip(narrow, _columns(given, narrow), strict=True):
            if has_more_digits(cells[:_CELLS_SAMPLED]):
                warn(note_on_digits(column))
    if max(values.max(), -values.min()) < LARGEST_EXACT_INTEGER:
        return Exact(values)
    remainder = np.zeros_like(values)
    large = np.flatnonzero(np.abs(values).max(axis=0) >= LARGEST_EXACT_INTEGER).tolist()
    for column, cells in zip(large, _columns(given, large), strict=True):
        remainder[:, column] = _remainders(cells, values[:, column])
    if np.abs(remainder).max() >= LARGEST_EXACT_INTEGER:
        warn("rounded integers of more than 31 digits; subtract a common offset from them")
    return Exact(values, remainder if remainder.any() else None)


def narrow_columns(values: Floats) -> list[int]:
    """The columns of fractions whose values agree in their first eight digits, in a sample."""
    sample = values[:: len(values) // _CELLS_SAMPLED + 1] / 2
    sizes = np.abs(sample).max(axis=0)
    is_narrow = (np.ptp(sample, axis=0) < 1e-8 * sizes) & (sizes < LARGEST_EXACT_INTEGER / 2)
    return np.flatnonzero(is_narrow).tolist()


def has_more_digits(cells: Iterable[Any]) -> bool:
    """Whether they differ from each other by other amounts than their nearest floats do."""
    with suppress(ValueError, TypeError):  # a cell of some other kind
        numbers = [
            Fraction(*c.as_integer_ratio()) if hasattr(c, "as_integer_ratio") else Fraction(c)
            for c in cells
        ]
        lost = [number - Fraction(float(number)) for number in numbers]
        return max(lost) - min(lost) > (max(numbers) - min(numbers)) / 10**6
    return False


def note_on_digits(column: object) -> str:
    fix = "subtract a common offset, or give whole numbers in a smaller unit"
    return f"rounded column {column} to 16 digits, though its values differ only in the last; {fix}"


def _columns(given: Any, columns: list[int]) -> list[NDArray[Any]]:
    if not columns:
        return []
    if (labels := labels_of(given)) is not None:
        is_pandas = hasattr(given, "iloc")
        return [np.asarray(given.iloc[:, n] if is_pandas else given[labels[n]]) for n in columns]
    given = given.toarray() if hasattr(given, "toarray") else given
    array = np.asarray(given, dtype=None if hasattr(given, "__array__") else object)
    return [array.reshape(len(array), -1)[:, n] for n in columns]


def _remainders(cells: NDArray[Any], values: Floats) -> Floats:
    if cells.dtype.kind == "f":
        return (cells - values).astype(np.float64)
    if cells.dtype.kind in "iumM":
        high, low = np.divmod(cells if cells.dtype.kind == "u" else cells.astype(np.int64), 2**32)
        return (high * 2.0**32 - values) + low
    return np.array(list(map(_remainder, cells.tolist(), values.tolist())), dtype=np.float64)


def _remainder(cell: Any, value: float) -> float:
    if abs(value) < LARGEST_EXACT_INTEGER:
        return 0.0
    if isinstance(cell, Integral):
        return int(cell) - int(value)
    if isinstance(cell, str | bytes):
        cell = Decimal(cell if isinstance(cell, str) else cell.decode())
    return float(Fraction(cell) - int(value)) if isinstance(cell, Decimal | Rational) else 0.0


def side_by_side(columns: list[NDArray[Any]]) -> NDArray[Any]:
    """The columns in one array that rounds no integer: of floats if it can be, or else objects."""
    whole = [column for column in columns if column.dtype.kind in "iu"]
    if all(max(int(c.max()), -int(c.min())) <= LARGEST_EXACT_INTEGER for c in whole):
        return np.stack(columns, axis=1, dtype=np.float64)
    return np.stack(
        columns, axis=1, dtype=None if np.result_type(*columns).kind in "iu" else object
    )
