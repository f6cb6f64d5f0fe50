"""How fixed centres label points: the nearest centre, and who is an outlier."""

import math

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.utils import gen_batches

from pricing.kernels import Bools, Floats, Ints

_DISTANCES_AT_ONCE = 2**22
# An earlier step of a pipeline may round a point differently in `fit` and in `predict`.
_SLACK = 1e-9


def nearest_centres(points: Floats, centres: Floats) -> tuple[Ints, Floats]:
    """Each point's nearest centre, the first if they tie, and the squared distance to it."""
    nearest, squares = np.empty(len(points), dtype=np.int64), np.empty(len(points))
    for rows in gen_batches(len(points), max(_DISTANCES_AT_ONCE // len(centres), 1)):
        # scikit-learn's distances expand the square, which loses digits far from the origin.
        block = cdist(points[rows], centres, "sqeuclidean")
        nearest[rows], squares[rows] = block.argmin(axis=1), block.min(axis=1)
    return nearest, squares


def dearest(costs: Floats, preferred: Bools) -> Bools:
    """As many of the dearest points as are `preferred`; those win ties."""
    chosen = np.zeros(len(costs), dtype=np.bool_)
    chosen[np.lexsort((preferred, costs))[len(costs) - preferred.sum() :]] = True
    return chosen


def best_threshold(values: Floats, is_outlier: Bools) -> float:
    """The t for which "value > t" mislabels the fewest points; infinite without outliers.

    It lies just above one of the values: the greatest, if several would do.
    """
    if not is_outlier.any():
        return math.inf
    levels, places = np.unique(values, return_inverse=True)
    gains = np.bincount(places, np.where(is_outlier, -1, 1)).cumsum()
    best = np.flatnonzero(gains == gains.max())[-1]
    following = levels[best + 1] if best + 1 < len(levels) else math.inf
    return float(min(levels[best] * (1 + _SLACK), np.nextafter(following, 0)))
