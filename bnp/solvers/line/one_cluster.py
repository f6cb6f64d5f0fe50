"""The two cases of one mean that take linear time once the points are sorted.

They are Propositions 6 and 7 of Dupin and Nielsen.
"""

import numpy as np

from bnp.problem import OUTLIER
from bnp.solvers.line.segment_costs import Line, load, merge, store, summarise
from pricing.kernels import Floats, Ints, kernel

_WINDOWS_PER_CALL = 1 << 16


def best_window(line: Line, n_outliers: int) -> tuple[float, Ints]:
    """With equal weights the cluster is one of M + 1 windows. Returns its cost and boundaries."""
    width = len(line.x) - n_outliers
    costs = np.empty(n_outliers + 1)
    for first in range(0, len(costs), _WINDOWS_PER_CALL):
        _cost_windows(line, first, min(first + _WINDOWS_PER_CALL, len(costs)), width, costs)
    start = int(costs.argmin())
    return float(costs[start]), np.array([start, start + width])


def best_single_outlier(line: Line) -> tuple[float, Ints]:
    """With weights and one outlier, any point may be it. Returns the cost and the labels."""
    costs = np.empty(len(line.x))
    for first in range(0, len(costs), _WINDOWS_PER_CALL):
        _cost_removals(line, first, costs[first : first + _WINDOWS_PER_CALL])
    labels = np.zeros(len(costs), np.int64)
    labels[costs.argmin()] = OUTLIER
    return float(costs.min()), labels


@kernel
def _cost_windows(line: Line, start: int, stop: int, width: int, costs: Floats) -> None:
    """The costs of the windows that begin in a range, in batches that share a middle part."""
    for first in range(start, stop, width):
        last = min(first + width, stop) - 1
        heads, tails = _suffixes(line, first, last), _prefixes(line, first + width, last + width)
        shared = summarise(line, last, first + width)
        for i in range(len(heads)):
            costs[first + i] = merge(merge(load(heads, i), shared), load(tails, i)).cost


@kernel
def _cost_removals(line: Line, first: int, costs: Floats) -> None:
    """The cost of the whole line without each point in turn, from `first` on."""
    stop = first + len(costs)
    heads, tails = _prefixes(line, first, stop), _suffixes(line, first, stop)
    before, after = summarise(line, 0, first), summarise(line, stop, len(line.x))
    for i in range(len(costs)):
        costs[i] = merge(merge(before, load(heads, i)), merge(load(tails, i + 1), after)).cost


@kernel
def _prefixes(line: Line, start: int, stop: int) -> Floats:
    """Row i summarises the first i points of a run.

    Adding aligned blocks rather than single points keeps every chain of merges short.
    """
    rows = np.zeros((stop - start + 1, 6))
    for n in range(start + 1, stop + 1):
        joint = max(start, n - (n & -n))
        store(rows, n - start, merge(load(rows, joint - start), summarise(line, joint, n)))
    return rows


@kernel
def _suffixes(line: Line, start: int, stop: int) -> Floats:
    """Row i summarises a run without its first i points."""
    rows = np.zeros((stop - start + 1, 6))
    for n in range(stop - 1, start - 1, -1):
        joint = min(stop, n + (n & -n)) if n else stop
        store(rows, n - start, merge(summarise(line, n, joint), load(rows, joint - start)))
    return rows
