"""The problem that a result answers: K, M, the gap asked for, and the data by its checksums."""

import hashlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bnp.certificates.entries import Entry
from bnp.inputs.choices import CENTERS
from bnp.inputs.data import Data
from pricing.kernels import Floats

_ARRAYS = ("points", "weights", "outlier_costs")


@dataclass(frozen=True)
class Statement:
    """A file's `problem`. The checksum of weights or costs that are all 1 is None."""

    n_clusters: int
    n_outliers: float
    center: str
    gap: float
    checksums: dict[str, str | None]


def read_statement(entry: Entry) -> Statement:
    return Statement(
        entry["n_clusters"].whole(least=1),
        entry["n_outliers"].number(least=0),
        entry["center"].choice(CENTERS),
        entry["gap"].number(least=0, below=1),
        {name: entry["checksums"][name].optional(Entry.text) for name in _ARRAYS},
    )


class Numbers(NamedTuple):
    """The data as solved, with a row for each of the caller's. None stands for all ones."""

    points: Floats
    origin: Floats
    weights: Floats | None
    outlier_costs: Floats | None

    def checksums(self) -> dict[str, str | None]:
        """The same for the same numbers, whatever type or file they came in."""
        rounded = self.points + self.origin
        lost = self.points - (rounded - self.origin)  # the last digits of integers above 2^53
        points = np.concatenate([rounded, lost]) if lost.any() else rounded
        arrays = points, self.weights, self.outlier_costs
        return dict(zip(_ARRAYS, map(_checksum, arrays), strict=True))


def numbers_of(data: Data) -> Numbers:
    weights, costs = None, data.outlier_costs
    if len(data.rows) < len(data.points) or (data.problem.weights != 1).any():
        weights = np.zeros(len(data.points))
        weights[data.rows] = data.problem.weights
    is_plain = costs is None or (costs == 1).all()
    return Numbers(data.points, data.origin, weights, None if is_plain else costs)


def _checksum(array: Floats | None) -> str | None:
    if array is None:
        return None
    digest = hashlib.sha256(np.array(array.shape, dtype="<i8").tobytes())
    digest.update((array + 0.0).astype("<f8").tobytes())  # adding 0 turns -0 into 0
    return f"sha256:{digest.hexdigest()}"
