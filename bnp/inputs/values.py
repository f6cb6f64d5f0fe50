"""Checks on single arguments. Each failure is a `ValueError` that names the argument."""

import math
import numbers
import reprlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pricing.kernels import Floats


def as_number(name: str, value: Any, *, below: float = math.inf) -> float:
    """A finite number from 0 up to, but not including, `below`."""
    if not _is_real(value):
        raise ValueError(f"{name} must be a number, not {reprlib.repr(value)}")
    if not 0 <= value < below or int(value).bit_length() > 1023:
        limit = "finite" if below == math.inf else f"below {below:g}"
        raise ValueError(f"{name} must be at least 0 and {limit}, not {value}")
    return float(value)


def as_whole_number(name: str, value: Any, *, least: int = 0) -> int:
    if not _is_real(value) or not -math.inf < value < math.inf or value % 1 != 0:
        raise ValueError(f"{name} must be a whole number, not {reprlib.repr(value)}")
    whole = math.floor(value)
    if whole < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return whole


def _is_real(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}, not {reprlib.repr(value)}")


def as_finite_array(name: str, value: Any) -> Floats:
    """A C-ordered float64 copy, with one or two axes."""
    if hasattr(value, "toarray"):
        raise ValueError(f"{name} is sparse; pass {name}.toarray()")
    try:
        given = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must have rows of equal length") from error
    if given.ndim not in (1, 2):
        raise ValueError(f"{name} must have one or two axes, not shape {given.shape}")
    if given.dtype.kind not in "biufO":
        raise ValueError(f"{name} must hold real numbers, not {given.dtype.name}")
    try:
        array = given.astype(np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must hold real numbers only: {error}") from error

    if np.ma.is_masked(value):
        array[np.ma.getmaskarray(value)] = np.nan
    if not np.isfinite(array).all():
        place = tuple(np.argwhere(~np.isfinite(array))[0])
        fault = "NaN" if np.isnan(array[place]) else "infinity"
        raise ValueError(f"{name} has {fault} in row {place[0]}")
    return array


def as_per_point(name: str, value: ArrayLike | None, n_points: int) -> Floats:
    """A non-negative number for each point; 1 by default."""
    if value is None:
        return np.ones(n_points)
    array = as_finite_array(name, value)
    if array.shape not in ((n_points,), (n_points, 1)):
        raise ValueError(f"{name} has shape {array.shape}, but X has {n_points} rows")
    array = array.ravel()
    if array.min() < 0:
        row = int((array < 0).argmax())
        raise ValueError(f"{name} must not be negative, but row {row} has {array[row]:g}")
    return array
