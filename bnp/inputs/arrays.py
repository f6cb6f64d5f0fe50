"""The caller's arrays, data frames and sparse matrices, as checked arrays of floats."""

import inspect
import math
import reprlib
import warnings
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pricing.kernels import Floats

_MOST_DENSE_CELLS = 2**28
_NOT_REAL = np.datetime64 | np.timedelta64 | np.complexfloating


def as_finite_array(name: str, value: Any) -> Floats:
    array = as_array(name, value)
    refuse_non_finite(name, value, array)
    return array


def refuse_non_finite(name: str, value: Any, array: Floats, if_infinite: str = "") -> None:
    if not np.isfinite(array).all():
        row, column = np.argwhere(~np.isfinite(array.reshape(len(array), -1)))[0]
        fault = "NaN" if np.isnan(array.reshape(len(array), -1)[row, column]) else "infinity"
        fix = if_infinite * (fault == "infinity")
        raise ValueError(f"{name} has {fault} in {_place(value, row, column)}{fix}")


def as_array(name: str, value: Any, order: Literal["C", "F"] = "C") -> Floats:
    """A float64 copy, with one or two axes. A masked cell becomes NaN."""
    if hasattr(value, "toarray"):
        if math.prod(value.shape) > _MOST_DENSE_CELLS:
            limit = f"the limit is {_MOST_DENSE_CELLS:,} cells when dense"
            raise ValueError(f"{name} is sparse, of shape {value.shape}, and {limit}")
        value = value.toarray()
    try:
        given = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must have rows of equal length") from error
    if given.ndim not in (1, 2):
        raise ValueError(f"{name} must have one or two axes, not shape {given.shape}")
    if given.dtype.kind not in "biufO":
        place = f" ({_place(value, 0, 0)})" * hasattr(value, "columns")
        raise ValueError(f"{name} must hold real numbers, not {given.dtype.name}{place}")
    doubts = _check_objects(name, value, given) if given.dtype.kind == "O" else {}
    array = given.astype(np.float64, order=order)

    if np.ma.is_masked(value):
        array[np.ma.getmaskarray(value)] = np.nan
    for column, kind in sorted((doubts | _coded_columns(value)).items()):
        which = f"column {_label(value, column)} of " * (array.ndim == 2)
        warn(f"{which}{name} holds {kind}, which is used as numbers; convert it, or leave it out")
    return array


def _check_objects(name: str, value: Any, given: NDArray[Any]) -> dict[int, str]:
    """Refuse the first cell that is no number, and return the columns of digits in text."""
    doubts = {}
    for column, cells in enumerate(given.reshape(len(given), -1).T if given.size else ()):
        kinds = set(map(type, cells))
        if any(issubclass(kind, _NOT_REAL) for kind in kinds) or not _converts(cells):
            is_bad = (
                isinstance(c, _NOT_REAL) or not _converts(cells[n : n + 1])
                for n, c in enumerate(cells)
            )
            row = next(row for row, fails in enumerate(is_bad) if fails)
            cell = f"{_place(value, row, column)} has {reprlib.repr(cells[row])}"
            raise ValueError(f"{name} must hold real numbers only, but {cell}")
        if any(issubclass(kind, str | bytes) for kind in kinds):
            doubts[column] = "text"
    return doubts


def _converts(cells: NDArray[Any]) -> bool:
    try:
        cells.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        return False
    return True


def _coded_columns(frame: Any) -> dict[int, str]:
    """The columns that pandas or polars hands over as numbers, though they are none."""
    found = {}
    for column, dtype in enumerate(
        getattr(frame, "dtypes", ()) if hasattr(frame, "columns") else ()
    ):
        if getattr(dtype, "is_temporal", bool)():
            found[column] = "dates or times"
        elif getattr(dtype, "name", None) == "category":
            found[column] = "a category"
    return found


def labels_of(table: Any) -> list[Any] | None:
    """The labels of the columns in a table of pandas, polars or Arrow."""
    if len(getattr(table, "shape", ())) != 2:  # a Series answers to the names in its index
        return None
    if hasattr(table, "iloc") or not hasattr(table, "column_names"):
        return list(table.columns) if hasattr(table, "columns") else None
    return list(table.column_names)


def select_columns(table: Any, columns: list[int]) -> Any:
    if hasattr(table, "iloc"):
        return table.iloc[:, columns]
    return table.select([(labels_of(table) or [])[n] for n in columns])


def column_names(X: object) -> tuple[str, ...] | None:
    """Those of a table or a Series, unless they merely count the columns."""
    names = labels_of(X) or [getattr(X, "name", None) if hasattr(X, "dtype") else None]
    if all(name is None or str(name) == str(place) for place, name in enumerate(names)):
        return None
    return tuple(map(str, names))


def _label(value: Any, column: int) -> str:
    labels = labels_of(value)
    return str(column) if labels is None else repr(labels[column])


def _place(value: Any, row: int, column: int) -> str:
    has_columns = hasattr(value, "columns") or np.ndim(value) == 2
    return f"row {row}, column {_label(value, column)}" if has_columns else f"row {row}"


def as_per_point(name: str, value: ArrayLike | None, X: Any, n_points: int) -> Floats:
    """A non-negative number for each row of `X`; 1 by default."""
    if value is None:
        return np.ones(n_points)
    if isinstance(value, str):
        fix = f"pass {name}=frame[{value!r}], and leave that column out of X"
        raise ValueError(f"{name} must be a number for each row, not a column's name; {fix}")
    array = as_finite_array(name, value)
    if array.shape not in ((n_points,), (n_points, 1)):
        raise ValueError(f"{name} has shape {array.shape}, but X has {n_points} rows")
    array = array.ravel()
    if array.min() < 0:
        row = int((array < 0).argmax())
        raise ValueError(f"{name} must not be negative, but row {row} has {array[row]:g}")
    check_order(name, value, X)
    return array


def check_order(name: str, value: Any, X: Any) -> None:
    """Warn if pandas would pair the rows of `value` and `X` otherwise than their positions do."""
    if not all(hasattr(rows, "iloc") for rows in (value, X)):
        return
    own, other = value.index, X.index
    if own.nlevels == other.nlevels and not own.equals(other) and own.isin(other).all():
        fix = f"pass {name}.loc[X.index] to match them by index"
        warn(f"{name} has the index of X in another order, but rows are matched by position; {fix}")


def warn(message: str) -> None:
    """Warn at the caller's line, however deep in this package the cause was found."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("bnp."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
