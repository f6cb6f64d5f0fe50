"""Where to look from, and how much to show."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pricing.kernels import Bools, Floats

# Outliers may widen the frame by this many widths of the clusters, on each side.
_REACH = 3
_MARGIN = 0.04


@dataclass(frozen=True)
class View:
    """Points and centres in one or two dimensions, with a label for each axis."""

    points: Floats
    centres: Floats
    axis_labels: Sequence[str]


def project(points: Floats, centres: Floats, kept: Bools, names: Sequence[str] | None) -> View:
    """Beyond two dimensions, use the principal axes, without the outliers that would skew them."""
    dimension = points.shape[1]
    if dimension <= 2:
        return View(points, centres, names or ["x", "y"][:dimension])
    middle = points[kept].mean(axis=0)
    axes, shares = _principal_axes(points[kept] - middle)
    labels = [f"principal axis {i + 1} ({share:.0%} of variance)" for i, share in enumerate(shares)]
    return View((points - middle) @ axes, (centres - middle) @ axes, labels)


def frame(points: Floats, kept: Bools) -> tuple[Floats, Floats]:
    """The corners of a box round the points, but for outliers so far that they would squash it."""
    low, high = points[kept].min(axis=0), points[kept].max(axis=0)
    widths = np.where(high > low, high - low, np.inf)
    is_near = ((points >= low - _REACH * widths) & (points <= high + _REACH * widths)).all(axis=1)
    low, high = points[is_near].min(axis=0), points[is_near].max(axis=0)
    margin = np.where(high > low, _MARGIN * (high - low), 0.5)
    margin = np.maximum(margin, 1e-12 * np.abs(high))  # Matplotlib needs limits that differ
    return low - margin, high + margin


def _principal_axes(centred: Floats) -> tuple[Floats, Floats]:
    """The first two as columns, and their shares of the variance."""
    from sklearn.decomposition import PCA  # slow to load, and flat data has no need of it

    if (centred == centred[0]).all():
        return np.eye(centred.shape[1], 2), np.zeros(2)
    scaled = centred / np.abs(centred).max()
    found = PCA(n_components=2, random_state=0).fit(scaled)
    return found.components_.T, found.explained_variance_ratio_
