"""A matrix of distances as people hold it: condensed, triangular, reordered or a little off."""

import math
from typing import Any

import numpy as np

from bnp.inputs.arrays import as_array, refuse_non_finite
from pricing.kernels import EPSILON, Floats, Ints

_LARGEST_DISTANCE = 1e200
# The error that other tools may leave, as shares of the median distance and of that to a nearest
# neighbour. The second is for a matrix that is mostly a large cost to keep pairs apart.
_MOST_ROUNDING, _SHARE_OF_NEAREST = 1e-4, 1e-2
_ROWS_SAMPLED = 300


def read_matrix(X: Any) -> tuple[Floats, list[int], list[str]]:
    """A checked square matrix, the caller's column for each of its own, and notes."""
    _refuse_sparse(X)
    if len(shape := getattr(X, "shape", ())) == 2:  # before any column of names is refused
        _require_square(shape)
    values = as_array("X", X, order="F")  # the metric reads it by columns
    if not values.size:
        raise ValueError("X has no columns" if len(values) else "X has no rows")
    if values.ndim == 1 and (len(values) > 1 or values[0]):
        refuse_non_finite("X", X, values)
        X = values = unfold(values).T
    values = values.reshape(len(values), -1)
    _require_square(values.shape)

    columns, notes = np.arange(len(values)), []
    if (by_name := _columns_by_name(X, values)) is not None:
        columns, values, X = by_name, values[:, by_name], X.iloc[:, by_name]
        notes.append("put the columns in the order of the rows, by their names")
    notes += complete(values)
    refuse_non_finite("X", X, values, if_infinite="; a large finite cost keeps a pair apart")
    if place := first_fault(values):
        (i, j), value = place, values[place]
        if i == j:
            raise ValueError(
                f"metric='precomputed' needs a zero diagonal, but X[{i}, {i}] is {value:g}; if X "
                "holds similarities, turn them into distances"
            )
        limit = "not be negative" if value < 0 else f"be at most {_LARGEST_DISTANCE:g}"
        raise ValueError(f"precomputed distances must {limit}, but X[{i}, {j}] is {value:g}")
    return values, columns.tolist(), notes


def read_distances(X: Any, n_fitted: int) -> Floats:
    """From new rows to the rows of a matrix. The matrix itself is completed as it was before."""
    _refuse_sparse(X)
    values = as_array("X", X)
    if values.shape == (n_fitted, n_fitted):
        complete(completed := values.copy())
        if not first_fault(completed):
            return completed
    refuse_non_finite("X", X, values)
    remove_rounding(values, has_diagonal=False)
    if values.min(initial=0) < 0:
        i, j = np.argwhere(values < 0)[0]
        raise ValueError(
            f"precomputed distances must not be negative, but X[{i}, {j}] is {values[i, j]:g}"
        )
    return values


def _require_square(shape: tuple[int, ...]) -> None:
    if shape[0] != shape[1] and all(shape):
        fix = "; make any column of names the index" * (shape[1] == shape[0] + 1)
        fix += "; pivot a long table that has every pair in both directions" * (shape[1] == 3)
        raise ValueError(f"metric='precomputed' needs a square matrix, not shape {shape}{fix}")


def _refuse_sparse(X: Any) -> None:
    if hasattr(X, "toarray"):
        raise ValueError("metric='precomputed' needs every distance, so X cannot be sparse")


def unfold(condensed: Floats) -> Floats:
    """The matrix of what SciPy's `pdist` returns, which is also the order of R's `dist`."""
    from scipy.spatial.distance import squareform  # slow to load

    n_points = (1 + math.isqrt(1 + 8 * len(condensed))) // 2
    if math.comb(n_points, 2) != len(condensed):
        raise ValueError(
            "metric='precomputed' needs a square matrix, or the N(N − 1)/2 distances that pdist "
            f"returns; no N gives {len(condensed):,} of them"
        )
    return squareform(condensed, checks=False)


def _columns_by_name(X: Any, values: Floats) -> Ints | None:
    """Each row's column, if a DataFrame names its columns as its rows, but in another order."""
    if not (hasattr(X, "iloc") and X.ndim == 2):
        return None
    rows, heads = (list(map(str, labels)) for labels in (X.index, X.columns))
    place_of = {name: n for n, name in enumerate(heads)}
    if rows == heads or len(place_of) < len(heads) or place_of.keys() != set(rows):
        return None
    columns = np.array([place_of[name] for name in rows])
    # A shuffled index may stand beside columns that are merely numbered. The diagonal tells.
    diagonals = values[np.arange(len(rows)), columns], values.diagonal()
    by_name, by_position = (np.abs(np.nan_to_num(diagonal)).max() for diagonal in diagonals)
    return columns if by_name <= by_position else None


def complete(values: Floats) -> list[str]:
    """Fill in what a printed table or a triangle leaves out, and remove rounding; return notes.

    The square matrix is changed in place. NaN stands for a blank cell.
    """
    notes = []
    if np.isnan(values.diagonal()).all():
        np.fill_diagonal(values, 0)
        notes.append("took the blank diagonal for zeros")
    return notes + remove_rounding(values) + _mirror_triangle(values)


def _mirror_triangle(values: Floats) -> list[str]:
    rows = range(len(values))
    for side, upper in ("above", values), ("below", values.T):
        is_blank = len(values) > 2 and all(np.isnan(upper[n, n + 1 :]).all() for n in rows)
        if not is_blank and any(upper[n, n + 1 :].any() for n in rows):
            continue
        n_positive = sum(np.count_nonzero(upper[n, :n] > 0) for n in rows)
        # Zeros on one side may be chance in a matrix that is tiny, or mostly zeros.
        if is_blank or n_positive > max(math.comb(len(values), 2) / 2, 2):
            for n in rows:  # a fault is not copied, so that it is reported where it stands
                column = upper[n + 1 :, n]
                upper[n, n + 1 :] = np.where((column > 0) & (column < np.inf), column, 0)
            kind = "blank" if is_blank else "all zeros"
            return [f"took the matrix for symmetric, as it is {kind} {side} the diagonal"]
    # A triangle whose rows were reordered is no longer on one side.
    if any(((values[n] > 0) & (values[:, n] > 0)).any() for n in rows) or not (values > 0).any():
        return []
    fix = "if the matrix is one half of a symmetric one, add its transpose"
    return [f"took the zeros for distances, though every pair has 0 in one direction; {fix}"]


def remove_rounding(values: Floats, has_diagonal: bool = True) -> list[str]:
    """Set to 0, in place, what other tools' rounding left on the diagonal or just below 0."""
    diagonal = np.flatnonzero(values.diagonal() > 0) if has_diagonal else np.zeros(0, np.intp)
    negative = np.nonzero(values < 0)
    places = np.append(negative[0], diagonal), np.append(negative[1], diagonal)
    if not len(errors := np.abs(values[places])):
        return []
    typical, nearest = _usual_distances(values, has_diagonal)
    most = min(_MOST_ROUNDING * typical, _SHARE_OF_NEAREST * nearest)
    # One minus a similarity is off by a few ε, however small the distances are.
    silent = max(most / 100, 100 * EPSILON * min(np.nanmax(values), 1))
    is_rounding = errors <= max(most, silent)
    values[places[0][is_rounding], places[1][is_rounding]] = 0.0
    if (largest := errors[is_rounding].max(initial=0)) <= silent:
        return []
    return [f"took errors of up to {largest:.2g} on the diagonal or below 0 for rounding, and so 0"]


def _usual_distances(values: Floats, has_diagonal: bool) -> tuple[float, float]:
    """The medians of the positive distances, and of each row's least, in a sample of the rows."""
    rows = np.arange(0, len(values), len(values) // _ROWS_SAMPLED + 1)
    sample = np.where(values[rows] > 0, values[rows], np.inf)
    if has_diagonal:
        sample[np.arange(len(rows)), rows] = np.inf
    if np.isinf(sample).all():
        return 0.0, 0.0
    typical, nearest = (np.median(some[some < np.inf]) for some in (sample, sample.min(axis=1)))
    return float(typical), float(nearest)


def first_fault(values: Floats) -> tuple[int, int] | None:
    """The first cell of a completed matrix that is no distance, or is on the diagonal and not 0."""
    is_faulty = ~((values >= 0) & (values <= _LARGEST_DISTANCE))
    np.fill_diagonal(is_faulty, values.diagonal() != 0)
    return divmod(int(is_faulty.argmax()), len(values)) if is_faulty.any() else None
