"""What every compiled function shares: the decorator, the array types and the distance."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from pricing.cache import KernelCache

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Indices = NDArray[np.uint32]
Bools = NDArray[np.bool_]

EPSILON = float(np.finfo(np.float64).eps)
# Costs and duals can decay to subnormal numbers, and dividing by one of those overflows.
TINY = 1e-150

# A kernel can see neither the clock nor Ctrl-C, so one call does about this many inner steps.
WORK_PER_CALL = 20_000_000

_REORDERING = {"reassoc", "contract", "nsz", "arcp"}
_Function = TypeVar("_Function", bound=Callable[..., Any])


def _compiled(function: _Function, **options: Any) -> _Function:
    # Unless told otherwise, a kernel would take on the fastmath of the first one to call it.
    options = {"nogil": True, "error_model": "numpy", "fastmath": False} | options
    compiled = numba.njit(no_cfunc_wrapper=True, **options)(function)
    if not options.get("no_cpython_wrapper"):  # else its callers' caches hold its code
        with suppress(OSError):  # without its source, a kernel is compiled in each process
            compiled._cache = KernelCache(function)
    return cast(_Function, compiled)


def kernel(function: _Function) -> _Function:
    """Compile with strict IEEE arithmetic, as anything that a bound rests on must be."""
    return _compiled(function)


def subroutine(function: _Function) -> _Function:
    """Like `kernel`, and quicker to compile, since only other kernels may call it."""
    return _compiled(function, no_cpython_wrapper=True)


def inlined(function: _Function) -> _Function:
    """Like `kernel`, for a small helper in an inner loop."""
    return _compiled(function, inline="always")


def vectorised(function: _Function) -> _Function:
    """Like `kernel`, but sums may be reordered. A bound may rest on plain sums alone."""
    return _compiled(function, fastmath=_REORDERING)


def vectorised_subroutine(function: _Function) -> _Function:
    """Like `vectorised`, for kernels alone to call."""
    # A call that is not inlined links to one of two copies, which round differently, depending on
    # whether the cache was used. The first run would then differ from all later ones.
    return _compiled(function, fastmath=_REORDERING, forceinline=True, no_cpython_wrapper=True)


@inlined
def squared_distance(left: Floats, i: int, right: Floats, j: int) -> float:
    """The squared distance from row `i` of `left` to row `j` of `right`."""
    total = 0.0
    for axis in range(left.shape[1]):
        total += (left[i, axis] - right[j, axis]) ** 2
    return total


@kernel
def nearest_row(rows: Floats, targets: Floats, j: int) -> int:
    """The first of `rows` that is nearest to row `j` of `targets`."""
    nearest, least = 0, np.inf
    for i in range(len(rows)):
        distance = squared_distance(rows, i, targets, j)
        if distance < least:
            nearest, least = i, distance
    return nearest


def squared_distances(left: Floats, right: Floats) -> Floats:
    """The squared distance from each row of `left` to each row of `right`.

    SciPy has this, in a package that takes a quarter of a second to load. It is quickest if
    `right` is in Fortran order.
    """
    distances = np.zeros((len(left), len(right)))
    _add_squares(np.array(left, order="C"), np.require(right.T, requirements=["C", "W"]), distances)
    return distances


@kernel
def _add_squares(rows: Floats, by_axis: Floats, distances: Floats) -> None:
    for j in range(len(rows)):
        for axis in range(len(by_axis)):
            here = rows[j, axis]
            for i in range(by_axis.shape[1]):
                distances[j, i] += (by_axis[axis, i] - here) ** 2
