"""Standardising columns, and undoing it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bnp.files.values.numbers import Numbers


@dataclass(frozen=True, eq=False)
class Scaling:
    """A standardised value is (value − mean) / scale."""

    mean: NDArray[np.float64]
    scale: NDArray[np.float64]

    def apply(self, points: Numbers) -> NDArray[np.float64]:
        return (points - self.mean) / self.scale

    def undo(self, points: Numbers) -> NDArray[np.float64]:
        return points * self.scale + self.mean


def standardized(points: Numbers) -> tuple[NDArray[np.float64], Scaling]:
    """Columns of mean 0 and variance 1, dividing by N. A constant column becomes 0."""
    origin, offsets = from_first_row(points)
    # Measured in the largest offset, no square overflows or vanishes.
    reach = np.abs(offsets).max(axis=0)
    if not np.isfinite(reach).all():
        raise ValueError("the values span too much to be standardized")
    reach[reach == 0] = 1
    offsets /= reach
    mean, spread = offsets.mean(axis=0), offsets.std(axis=0)
    spread[spread == 0] = 1
    return (offsets - mean) / spread, Scaling(origin + mean * reach, spread * reach)


def from_first_row(points: Numbers) -> tuple[Numbers, NDArray[np.float64]]:
    """That row, and the points less it. Large integers keep their last digits."""
    if points.dtype.kind == "i":
        high, low = np.divmod(points, 2**32)
        return points[0], (high - high[0]) * 2.0**32 + (low - low[0])
    with np.errstate(over="ignore"):
        return points[0], points - points[0]
