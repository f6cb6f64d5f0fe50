"""What a result keeps of its solve: arrays, put in order only when it is saved or verified."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bnp.certificates.schema import (
    Certificate,
    Numbers,
    Path,
    Statement,
    StoredLeaf,
    Witness,
    write_certificate,
    write_statement,
)
from bnp.normalise import Normalised
from bnp.problem import Problem, tree_node
from master.node import Duals
from pricing.decisions import Decisions
from pricing.rules import NO_RULES, Rules

FORMAT_VERSION = 3
# A result that needs nothing newer is written in this version, which more releases can read.
PLAIN_VERSION = 2


@dataclass(frozen=True, eq=False)
class Record:
    """Each of the `leaves` is a path, the depth at which it was proved, and its duals by item."""

    numbers: Numbers
    n_clusters: int
    n_outliers: float
    center: str
    gap: float
    normalised: Normalised | None
    leaves: list[tuple[Path, int, Duals | None]]
    # Released pickles lack these fields, and take the defaults.
    format_version: int = 1
    is_merged: bool = False
    is_on_sites: bool = False
    metric: str = "sqeuclidean"
    rules: Rules = NO_RULES

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle as plain values in the format of a file, which names no internal class."""
        return dict, (self.fields(),)

    def fields(self) -> dict[str, Any]:
        """The version, the `problem` and the `certificate` of a file."""
        checksums = self.numbers.checksums()
        statement = Statement(
            self.n_clusters,
            self.n_outliers,
            self.center,
            self.gap,
            checksums,
            self.metric,
            self.rules,
        )
        certificate = self.normalised and write_certificate(self._certificate(self.normalised))
        return {
            "format_version": self.format_version,
            "problem": write_statement(statement),
            "certificate": certificate,
        }

    def _certificate(self, normalised: Normalised) -> Certificate:
        witnesses: dict[int, Witness] = {}  # children share their parent's duals
        for path, depth, duals in self.leaves:
            if duals is not None and id(duals) not in witnesses:
                witnesses[id(duals)] = (
                    Witness(depth, duals.pi, duals.nu, is_ray=False, sigma=duals.sigma)
                    if self.is_on_sites
                    else _by_point(normalised.problem, path[:depth], duals)
                )
        leaves = [StoredLeaf(path, witnesses.get(id(duals))) for path, _, duals in self.leaves]
        return Certificate(normalised.frame, leaves, self.is_merged, self.is_on_sites)


def _by_point(problem: Problem, path: Path, duals: Duals) -> Witness:
    """An item's π goes whole to its first point, so that summing gives it back to the last bit."""
    pi = np.zeros(len(problem))
    pi[tree_node(problem, sum(path, Decisions())).items.a_point] = duals.pi
    return Witness(len(path), pi, duals.nu, math.isinf(duals.bound), duals.parts, duals.level)
