"""The caller's metric: the checks that the data suits it, and distances that lose no digits."""

import numpy as np

from bnp.inputs.exact import Exact
from pricing.kernels import Bools, Floats, Ints
from pricing.metrics import Metric

# These are in the columns' own units.
NORMS = ("sqeuclidean", "euclidean", "minkowski", "manhattan", "cityblock", "chebyshev")
_WHITENED, _COUNTING = ("seuclidean", "mahalanobis"), ("hamming", "matching")
FREE_OF_THE_ORIGIN = (*NORMS, *_WHITENED, *_COUNTING)
ROUNDS_LARGE_INTEGERS = ("cosine", "canberra", "braycurtis", "jensenshannon")
_DISTANCES_AT_ONCE = 2**22


def read_metric(name: str, numbers: Exact, points: Floats) -> tuple[Metric, Floats]:
    """The metric for these numbers, and the rows as it embeds them.

    The `points` are the numbers, measured from their origin. A matrix becomes the metric's own.
    """
    if name == "precomputed":
        metric = Metric(name, points.T)
        return metric, metric.embed(points)
    if numbers.remainder is not None and name in _COUNTING:
        # Only equality counts, so each value's rank in its column serves.
        pairs = numbers.values + 1j * numbers.remainder
        ranks = [np.unique(column, return_inverse=True)[1] for column in pairs.T]
        points = np.stack(ranks, axis=1, dtype=np.float64)
    points = comparable(name, numbers) if name == "correlation" else points
    check_rows(name, points)
    metric = _whitened(name, points) if name in _WHITENED else Metric(name)
    return metric, metric.embed(points)


def comparable(name: str, numbers: Exact) -> Floats:
    """Correlation ignores a row's offset, and a large one would take the digits of the rest."""
    return numbers.minus(numbers[:, :1]) if name == "correlation" else numbers.values


def check_rows(name: str, X: Floats) -> None:
    """Refuse a row to which the metric gives no distance."""

    def refuse(is_bad: Bools | np.bool_, fault: str) -> None:
        if is_bad.any():
            raise ValueError(f"metric={name!r} cannot measure row {is_bad.argmax()}: it {fault}")

    if name == "haversine":
        if X.shape[1] != 2:
            raise ValueError(
                f"metric='haversine' needs two columns, latitude and longitude in degrees, but X "
                f"has {X.shape[1]}" + "; name those two lat and lon" * (X.shape[1] > 2)
            )
        refuse(np.abs(X[:, 0]) > 90, "has a latitude beyond 90 degrees; latitude comes first")
        refuse(np.abs(X[:, 1]) > 360, "has a longitude beyond 360 degrees")
    if name in ("cosine", "jensenshannon"):
        refuse(~X.any(axis=1), "is all zeros")
    if name == "jensenshannon":
        refuse((X < 0).any(axis=1), "has a negative value")
    if name == "correlation":
        refuse((X[:, :1] == X).all(axis=1), "has the same value in every column")


def _whitened(name: str, X: Floats) -> Metric:
    """As in `cdist(X, X)`, whose covariance is that of both its arguments together."""
    if (is_constant := (X[0] == X).all(axis=0)).any():
        raise ValueError(
            f"metric={name!r} divides by each column's spread, but column {is_constant.argmax()} "
            "is constant"
        )
    # Far from 0 the mean is too coarse to centre on, but a value from the data is exact.
    origin = middle_values(X)
    centred = X - origin
    centred -= centred.mean(axis=0)
    scales = np.sqrt(np.square(centred).sum(axis=0) / (len(X) - 0.5))
    if not scales.all():
        raise ValueError(f"column {scales.argmin()} of X has too small a spread; rescale it")
    if name == "seuclidean":
        return Metric(name, whitening=np.diag(1 / scales), origin=origin)
    _, spreads, axes = np.linalg.svd(centred / scales, full_matrices=False)
    if len(X) <= X.shape[1] or spreads[-1] <= 1e-10 * spreads[0]:
        raise ValueError("metric='mahalanobis' needs columns that are linearly independent")
    whitening = axes.T / scales[:, None] * (np.sqrt(len(X) - 0.5) / spreads)
    return Metric(name, whitening=whitening, origin=origin)


def middle_values(X: Floats) -> Floats:
    """Each column's upper median."""
    return np.partition(X, len(X) // 2, axis=0)[len(X) // 2].copy()


def exact_centres(
    numbers: Exact, weights: Floats, labels: Ints, n_clusters: int, medoids: Ints | None
) -> Exact:
    """Each cluster's medoid or weighted mean, with the digits that one float would lose."""
    if medoids is not None:
        return numbers[medoids]
    rows = np.flatnonzero((labels >= 0) & (weights > 0))
    labels, weights, anchors = labels[rows], weights[rows], np.zeros(n_clusters, np.int64)
    anchors[labels] = rows
    centres, totals = numbers[anchors], np.bincount(labels, weights)
    for _ in range(2):  # the first pass comes near to the mean, from any member
        offsets = numbers[rows].minus(centres[labels])
        shifts = [np.bincount(labels, weights * column) / totals for column in offsets.T]
        lost = 0.0 if centres.remainder is None else centres.remainder
        centres = Exact.sum_of(centres.values, lost + np.column_stack(shifts))
    return centres


def distances_to(centres: Exact, rows: Exact, metric: Metric) -> Floats:
    """(centres, rows), under any metric but "precomputed". Differences are taken first."""
    has_remainders = centres.remainder is not None or rows.remainder is not None
    if metric.name in FREE_OF_THE_ORIGIN and (has_remainders or metric.whitening is not None):
        offsets = (rows.minus(centres[k]) for k in range(len(centres)))
        return np.stack([_lengths(some, metric) for some in offsets])
    medoids, points = (comparable(metric.name, some) for some in (centres, rows))
    return metric.between(metric.embed(medoids), metric.embed(points))


def _lengths(offsets: Floats, metric: Metric) -> Floats:
    if (whitening := metric.whitening) is None:
        return metric.between(np.zeros((1, offsets.shape[1])), offsets)[0]
    is_diagonal = metric.name == "seuclidean"
    offsets = offsets * whitening.diagonal() if is_diagonal else offsets @ whitening
    return np.sqrt(np.einsum("na,na->n", offsets, offsets))


def nearest_to(centres: Exact, rows: Exact, metric: Metric) -> tuple[Ints, Floats]:
    """Each row's nearest centre, the first if they tie, and its distance."""
    nearest, distances = np.empty(len(rows), dtype=np.int64), np.empty(len(rows))
    size = max(_DISTANCES_AT_ONCE // len(centres), 1)
    for some in (slice(first, first + size) for first in range(0, len(rows), size)):
        block = distances_to(centres, rows[some], metric)
        nearest[some], distances[some] = block.argmin(axis=0), block.min(axis=0)
    return nearest, distances
