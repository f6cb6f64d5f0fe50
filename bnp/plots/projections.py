"""Places in the plane for points of any dimension, for places on the globe, and for a matrix."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bnp.problem import OUTLIER
from bnp.result import Result, metric_of
from pricing.kernels import Floats, Ints

_MOST_LANDMARKS = 500
# An axis with a smaller share of the first one's variance is only rounding.
_LEAST_VARIANCE = 1e-10


@dataclass(frozen=True)
class Projection:
    """Points and centres in one or two dimensions, with a label for each axis.

    A unit up is as long as `aspect` units across.
    """

    points: Floats
    centres: Floats
    axis_labels: Sequence[str]
    aspect: float = 1.0


def project(result: Result, points: Floats, names: Sequence[str] | None) -> Projection:
    """Axes are fitted to the points that are kept, since the outliers would skew them."""
    metric, centres, dimension = metric_of(result), result.centers, points.shape[1]
    kept = np.flatnonzero(result.labels != OUTLIER)
    if metric == "precomputed" and result.medoids is not None:
        places = _classical_scaling(points, _landmarks(kept, result.medoids))
        labels = [f"axis {n} of a planar embedding (classical MDS)" for n in (1, 2)]
        return Projection(places, places[result.medoids], labels)
    if metric == "haversine" and result.medoids is not None:
        return _map(points, result.medoids, names or ["latitude", "longitude"])
    if dimension <= 2:
        return Projection(points, centres, names or ["x", "y"][:dimension])
    middle = points[kept].mean(axis=0)
    axes, shares = _principal_axes(points[kept] - middle)
    labels = [f"principal axis {i + 1} ({share:.0%} of variance)" for i, share in enumerate(shares)]
    return Projection((points - middle) @ axes, (centres - middle) @ axes, labels)


def _principal_axes(centred: Floats) -> tuple[Floats, Floats]:
    """The first two principal axes as columns, and their shares of the variance."""
    from sklearn.decomposition import PCA  # slow to load, and only needed beyond two dimensions

    if (centred == centred[0]).all():
        return np.eye(centred.shape[1], 2), np.zeros(2)
    scaled = centred / np.abs(centred).max()
    found = PCA(n_components=2, random_state=0).fit(scaled)
    return found.components_.T, found.explained_variance_ratio_


def _map(points: Floats, medoids: Ints, names: Sequence[str]) -> Projection:
    """Longitude across and latitude up, true to shape at the middle latitude."""
    latitude, longitude = points.T
    # Places on both sides of the date line, or of Greenwich, belong side by side.
    for turned in longitude % 360, (longitude + 180) % 360 - 180:
        if np.ptp(turned) < np.ptp(longitude) / 2:
            longitude = turned
    places = np.column_stack([longitude, latitude])
    middle = np.radians(latitude.min() + latitude.max()) / 2
    axes = zip(names[::-1], ("longitude", "latitude"), strict=True)
    labels = [name if axis[:3] in name.lower() else f"{name} ({axis})" for name, axis in axes]
    return Projection(places, places[medoids], labels, 1 / max(np.cos(middle), 0.1))


def _landmarks(kept: Ints, medoids: Ints) -> Ints:
    """A sample of the rows. The medoids are added, so that no small cluster is missed."""
    rng = np.random.default_rng(0)
    return np.union1d(*(rng.permutation(rows)[:_MOST_LANDMARKS] for rows in (kept, medoids)))


def _classical_scaling(matrix: Floats, landmarks: Ints) -> Floats:
    """Lay out the landmarks, and place every row by its distances from them, both ways averaged."""
    distances = (matrix[:, landmarks] + matrix[landmarks].T) / 2
    places = np.zeros((len(matrix), 2))
    if not (unit := distances[landmarks].max()):
        return places
    squares = np.square(np.minimum(distances / unit, 1e100))  # a far outlier must not overflow
    squares -= squares[landmarks].mean(axis=0)
    products = (squares.mean(axis=1, keepdims=True) - squares) / 2
    variances, axes = np.linalg.eigh(products[landmarks])
    for axis, (variance, along) in enumerate(zip(variances[:-3:-1], axes.T[::-1], strict=False)):
        if variance > _LEAST_VARIANCE * variances[-1]:
            sign = np.sign(along[np.abs(along).argmax()])  # LAPACK's own is arbitrary
            places[:, axis] = products @ along * (sign * unit / np.sqrt(variance))
    return places
