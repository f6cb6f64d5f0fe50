"""The Bellman equations over a table of costs, for clusters that may hold outliers."""

from typing import NamedTuple

import numpy as np

from bnp.solvers.line.solution import Expired
from pricing.execution import Deadline
from pricing.kernels import Floats, Ints, kernel

_DROPPED = -1


class Range(NamedTuple):
    """A cluster's points, and the option by which it drops some of them."""

    start: int
    stop: int
    option: int


class RangeProgramme:
    """`values[k, i, m]` is the least cost of the first i points, with k clusters and budget m.

    The points from j up to i cost `costs[j, i, o]` as one cluster that spends `spends[o]` on
    outliers inside it. Point n costs `fees[n]` as an outlier between clusters.
    """

    def __init__(
        self,
        costs: Floats,
        spends: Ints,
        fees: Ints,
        n_clusters: int,
        budget: int,
        deadline: Deadline,
    ) -> None:
        self._spends, self._fees = spends, fees
        self.values = np.empty((n_clusters + 1, len(fees) + 1, budget + 1))
        self._choices = np.full(self.values.shape, _DROPPED)
        self.values[0] = np.where(
            np.append(0, fees.cumsum())[:, None] <= np.arange(budget + 1), 0, np.inf
        )
        for k in range(1, n_clusters + 1):
            if deadline.expired():
                raise Expired
            _add_cluster(costs, spends, fees, self.values[k - 1], self.values[k], self._choices[k])

    def ranges(self) -> list[Range]:
        """The clusters of the best solution, from left to right."""
        k, stop, budget = (size - 1 for size in self.values.shape)
        found = []
        while k and stop:
            choice = int(self._choices[k, stop, budget])
            if choice == _DROPPED:
                stop, budget = stop - 1, budget - self._fees[stop - 1]
            else:
                start, option = divmod(choice, len(self._spends))
                found.append(Range(start, stop, option))
                k, stop, budget = k - 1, start, budget - self._spends[option]
        return found[::-1]


@kernel
def _add_cluster(
    costs: Floats, spends: Ints, fees: Ints, before: Floats, after: Floats, choices: Ints
) -> None:
    n_budgets = after.shape[1]
    for m in range(n_budgets):
        after[0, m] = 0.0
    for i in range(1, len(after)):
        for m in range(n_budgets):
            after[i, m] = after[i - 1, m - fees[i - 1]] if m >= fees[i - 1] else np.inf
        for j in range(i):
            for option, spend in enumerate(spends):
                cost = costs[j, i, option]
                for m in range(spend, n_budgets):
                    if before[j, m - spend] + cost < after[i, m]:
                        after[i, m] = before[j, m - spend] + cost
                        choices[i, m] = j * len(spends) + option
