"""The user's rules: limits on the size of a cluster, and rows that must or cannot share one.

Links are Ryan–Foster decisions at the root. Sizes, and more than a few cannot-links, change which
columns exist: `pricing.ruled_search` finds the best one, and `pricing.ruled` prices with it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pricing.conflicts import components
from pricing.decisions import Decisions, Pair
from pricing.kernels import Bools, Ints

# Up to here, listing the independent sets is quick, and pricing needs nothing more.
_MOST_PAIRS_TO_LIST = 8
_FEW_EDGES, _STEPS_FOR_AN_EDGE = 500, 100


@dataclass(frozen=True)
class Rules:
    """Sizes count rows. With a `min_size` there are exactly K clusters."""

    min_size: int | None = None
    max_size: int | None = None
    must_link: tuple[Pair, ...] = ()
    cannot_link: tuple[Pair, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.names)

    def __str__(self) -> str:
        *others, last = self.names or ["no rules"]
        return f"{', '.join(others)} and {last}" if others else last

    @property
    def names(self) -> list[str]:
        return [name for name, value in vars(self).items() if value]

    @property
    def has_sizes(self) -> bool:
        return bool(self.min_size or self.max_size)

    @property
    def needs_search(self) -> bool:
        """Whether the best column at a centre is more than the items that gain there."""
        return self.has_sizes or len(self.cannot_link) > _MOST_PAIRS_TO_LIST

    def forced_outliers(self) -> list[tuple[list[int], str]]:
        """The groups of linked rows that no cluster can hold, each with the reason."""
        groups = components(self.must_link if self.max_size or self.cannot_link else ())
        group_of = {row: number for number, group in enumerate(groups) for row in group}
        reasons = {
            number: f"{len(group):,} rows are linked to row {group[0]}, but max_size is {most:,}"
            for number, group in enumerate(groups)
            if (most := self.max_size) and len(group) > most
        }
        for a, b in reversed(self.cannot_link if groups else ()):
            if group_of.get(a, -1) == group_of.get(b):
                reasons[group_of[a]] = f"rows {a} and {b} are linked and also kept apart"
        return [(groups[number], reason) for number, reason in reasons.items()]

    def decisions(self) -> Decisions:
        dropped = tuple(row for group, _ in self.forced_outliers() for row in group)
        return Decisions(self.must_link, self.cannot_link, dropped)

    def broken_by(self, labels: Ints, n_clusters: int) -> str:
        """How labels, with -1 for an outlier, break a rule; or "" if they do not."""
        sizes = np.bincount(labels + 1)[1:]
        sizes = sizes[sizes > 0]
        if self.min_size and len(sizes) != n_clusters:
            return f"min_size asks for exactly {n_clusters:,} clusters, not {len(sizes):,}"
        if self.min_size and sizes.min() < self.min_size:
            return f"a cluster has size {sizes.min():,}, but min_size is {self.min_size:,}"
        if self.max_size and sizes.max(initial=0) > self.max_size:
            return f"a cluster has size {sizes.max():,}, but max_size is {self.max_size:,}"
        for a, b in self.must_link:
            if labels[a] != labels[b]:
                return f"rows {a} and {b} must link, but they are apart"
        for a, b in self.cannot_link:
            if labels[a] == labels[b] >= 0:
                return f"rows {a} and {b} cannot link, but they share a cluster"
        return ""


NO_RULES = Rules()


class ColumnRules(NamedTuple):
    """For kernels. A column's items have from `least` to `most` rows, and no edge among them."""

    sizes: Ints
    least: int
    most: int
    edges: Ints
    in_conflict: Bools

    @property
    def node_work(self) -> int:
        """About the steps in a node of the search. Each conflict takes part in many sweeps."""
        return max(len(self.sizes), 1) + _STEPS_FOR_AN_EDGE * max(len(self.edges) - _FEW_EDGES, 0)

    def admit(self, members: Bools) -> bool:
        is_independent = not members[self.edges].all(axis=1).any()
        return is_independent and bool(self.least <= self.sizes[members].sum() <= self.most)


def column_rules(rules: Rules, sizes: Ints, edges: Ints) -> ColumnRules:
    in_conflict, total = np.isin(np.arange(len(sizes)), edges), int(sizes.sum())
    most = min(rules.max_size or total, total)
    return ColumnRules(sizes, rules.min_size or 0, most, edges, in_conflict)
