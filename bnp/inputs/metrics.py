"""The caller's metric, and the checks that the data suits it."""

import numpy as np

from pricing.kernels import EPSILON, Bools, Floats
from pricing.metrics import Metric

_LARGEST_DISTANCE = 1e200


def read_metric(name: str, X: Floats) -> Metric:
    """The metric for this data. A matrix becomes the metric's own."""
    if name == "precomputed":
        if X.shape[0] != X.shape[1]:
            fix = "; SciPy's squareform unfolds what pdist returns" * (X.shape[1] == 1)
            shape = X.shape[:1] if fix else X.shape
            raise ValueError(f"metric='precomputed' needs a square matrix, not shape {shape}{fix}")
        _check_distances(X)
        # Other tools leave rounding errors there.
        if (is_bad := X.diagonal() > 100 * EPSILON * min(X.max(), 1)).any():
            row = is_bad.argmax()
            raise ValueError(
                f"metric='precomputed' needs a zero diagonal, but X[{row}, {row}] is "
                f"{X[row, row]:g}; if X holds similarities, turn them into distances"
            )
        table = np.array(X.T, order="C")
        np.fill_diagonal(table, 0.0)
        return Metric(name, table)
    check_rows(name, X)
    return Metric(name, whitening=whitening(name, X))


def _check_distances(X: Floats) -> None:
    if X.min() < 0 or X.max() > _LARGEST_DISTANCE:
        i, j = np.argwhere((X < 0) | (X > _LARGEST_DISTANCE))[0]
        limit = "not be negative" if X[i, j] < 0 else f"be at most {_LARGEST_DISTANCE:g}"
        raise ValueError(f"precomputed distances must {limit}, but X[{i}, {j}] is {X[i, j]:g}")


def check_dense(name: str, X: object) -> None:
    if name == "precomputed" and hasattr(X, "toarray"):
        raise ValueError("metric='precomputed' needs every distance, so X cannot be sparse")


def check_rows(name: str, X: Floats) -> None:
    """Refuse a row to which the metric gives no distance."""

    def refuse(is_bad: Bools | np.bool_, fault: str) -> None:
        if is_bad.any():
            raise ValueError(f"metric={name!r} cannot measure row {is_bad.argmax()}: it {fault}")

    if name == "haversine":
        if X.shape[1] != 2:
            raise ValueError(
                f"metric='haversine' needs two columns, latitude and longitude in degrees, but X "
                f"has {X.shape[1]}"
            )
        refuse(np.abs(X[:, 0]) > 90, "has a latitude beyond 90 degrees; latitude comes first")
        refuse(np.abs(X[:, 1]) > 360, "has a longitude beyond 360 degrees")
    if name in ("cosine", "jensenshannon"):
        refuse(~X.any(axis=1), "is all zeros")
    if name == "jensenshannon":
        refuse((X < 0).any(axis=1), "has a negative value")
    if name == "correlation":
        refuse((X[:, :1] == X).all(axis=1), "has the same value in every column")


def whitening(name: str, X: Floats) -> Floats | None:
    """As in `cdist(X, X)`, whose covariance is that of both its arguments together."""
    if name not in ("seuclidean", "mahalanobis"):
        return None
    if (is_constant := (X[0] == X).all(axis=0)).any():
        raise ValueError(
            f"metric={name!r} divides by each column's spread, but column {is_constant.argmax()} "
            "is constant"
        )
    centred = X - X.mean(axis=0)
    scales = np.sqrt(np.square(centred).sum(axis=0) / (len(X) - 0.5))
    if not scales.all():
        raise ValueError(f"column {scales.argmin()} of X has too small a spread; rescale it")
    if name == "seuclidean":
        return np.diag(1 / scales)
    _, spreads, axes = np.linalg.svd(centred / scales, full_matrices=False)
    if len(X) <= X.shape[1] or spreads[-1] <= 1e-10 * spreads[0]:
        raise ValueError("metric='mahalanobis' needs columns that are linearly independent")
    return axes.T / scales[:, None] * (np.sqrt(len(X) - 0.5) / spreads)
