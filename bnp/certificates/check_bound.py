"""Checks on a result's lower bound: from its certificate, or on a line by the exact programme."""

import json
import math
import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np

from bnp.certificates.check_data import require_faithful
from bnp.certificates.check_leaf import LeafChecker, OutOfTime
from bnp.certificates.check_medoid_leaf import MedoidLeafChecker
from bnp.certificates.check_solution import RawProblem
from bnp.certificates.schema import Certificate, Path, StoredLeaf, write_decision
from bnp.certificates.verdict import Failed, Unchecked, require
from bnp.inputs.choices import METHODS
from bnp.inputs.data import Data
from bnp.normalise import Frame, Normalised, apply_frame
from bnp.problem import Problem, Unsuitable, evaluate, tree_node
from bnp.result import Result, relative_gap
from bnp.runtime.clock import Clock
from bnp.solvers import line
from bnp.solvers.copies import merge_copies
from bnp.wording import counted
from master.medoids.node import root_of
from pricing.decisions import Decisions
from pricing.execution import Workers

_Tree = dict[Decisions, "_Tree"]

# The share of the objective by which a recomputed bound may fall short, for rounding anew.
LEEWAY = 1e-10
# Where the points themselves are rounded, another release may have rounded them otherwise.
_LEEWAY_IF_ROUNDED = 1e-7
# Among the very smallest floats, rounding is no longer relative.
_LEAST_PROVABLE = 1e-100
_REMEDY = "solve with method 'bnp' and save the result (-o) to get one"
_MOST_STRETCH = 1e-12
# Within these, no product in pricing overflows or loses digits.
_LARGEST_COORDINATE, _LARGEST_WEIGHT = 1e75, 1e120


@dataclass(frozen=True)
class BoundClaim:
    """A result's claim that no clustering of `problem` costs less than its `lower_bound`."""

    result: Result
    problem: Problem
    data: Data
    raw: RawProblem
    clock: Clock
    workers: Workers

    @property
    def needed(self) -> float:
        """What must be proved. The leeway is small even if the claimed objective is huge."""
        leeway = _LEEWAY_IF_ROUNDED if self.data.rounding else LEEWAY
        return self._claimed - min(leeway * abs(self.result.objective), 1e-4 * self._claimed)

    @property
    def _claimed(self) -> float:
        """The bound on the solver's points that the claim needs, since those may be rounded."""
        if not (rounding := self.data.rounding):
            return self.result.lower_bound
        scale, offset = rounding.allowance(self.result.objective)
        return (self.result.lower_bound + offset) / scale

    def by_certificate(self, certificate: Certificate) -> str:
        self._require_sound_problem()
        checker = self._checker(certificate)
        leaves, done = counted(len(certificate.leaves), "leaf", "leaves"), set()
        for number, leaf in enumerate(certificate.leaves):
            try:
                if (proof := _identity(leaf)) not in done:
                    checker.check(leaf)
                    done.add(proof)
            except (Failed, Unchecked) as fault:
                raise type(fault)(
                    f"{self._shown} is not proved for leaf {number}: {fault}"
                ) from None
            except OutOfTime:
                raise Unchecked(f"{self._why_stopped()} after {number:,} of {leaves}") from None
        if any(leaf.duals and leaf.duals.parts for leaf in certificate.leaves):
            return f"{self._shown}, by factorising the matrices of {leaves}"
        if any(leaf.duals and leaf.duals.level for leaf in certificate.leaves):
            return f"{self._shown}, by rebuilding the matrices that prove the root's duals"
        return f"{self._shown}, by pricing the duals of {leaves} afresh"

    def _checker(self, certificate: Certificate) -> LeafChecker | MedoidLeafChecker:
        is_reduced = certificate.is_merged or certificate.is_on_sites
        require(
            not (is_reduced and self.problem.rules), "the certificate takes no account of rules"
        )
        problem = self.problem
        if certificate.is_merged:
            n_rows = next((len(leaf.duals.pi) for leaf in certificate.leaves if leaf.duals), None)
            problem = merge_copies(problem, n_rows).problem
        if certificate.is_on_sites:
            require(problem.medoids, "the certificate is about medoids, and the result is not")
            problem = problem.with_metric()
        normalised, unit = normalised_in(certificate.frame, problem), certificate.frame.cost_unit
        problem, needed = normalised.problem, max(self.needed / unit, _LEAST_PROVABLE)
        if certificate.is_on_sites:
            root = root_of(tree_node(problem, Decisions()), problem.sites, normalised.cost_step)
            return MedoidLeafChecker(root, unit, needed, self.clock, self.workers)
        aim = (needed + max(self._claimed / unit, needed)) / 2
        return LeafChecker(problem, unit, needed, aim, self.clock, self.workers)

    def by_programme(self, gap: float) -> str:
        """The programmes leave no certificate, but they are quick and need no LP."""
        self._require_sound_problem()
        own_gap = relative_gap(self.result.objective, self.result.lower_bound)
        for rough in (min(max(gap, own_gap), 0.5), 0.0):
            if self.clock.expired():
                break
            try:
                solution = line.solve_line(self.problem, self.clock, rough)
            except Unsuitable:
                return self.without_proof()
            if solution.lower_bound >= self.needed:
                return f"{self._shown}, by running the exact 1-D programme again"
            cost = evaluate(self.problem, solution.labels).cost
            require(cost >= self.needed, f"{self._shown} is false: a clustering costs {cost:.10g}")
        if self.clock.expired():
            raise Unchecked(f"{self._why_stopped()} before the exact 1-D programme ended")
        raise Failed(f"the exact 1-D programme proves only {solution.lower_bound:.10g}")

    def without_proof(self) -> str:
        method = self.result.stats.method
        leaves_none = method in METHODS and method not in ("bnp", "sdp")
        lack = f"method {method!r} gives" if leaves_none else "the result holds"
        raise Unchecked(f"{self._shown} rests on trust: {lack} no certificate; {_REMEDY}")

    @property
    def _shown(self) -> str:
        return f"{self.result.lower_bound:.10g}"

    def _require_sound_problem(self) -> None:
        require_faithful(self.data, self.raw)
        is_free = self.problem.spendable >= self.problem.outlier_costs.sum()
        require(not is_free, f"{self._shown} is false: every point may be an outlier")

    def _why_stopped(self) -> str:
        if self.clock.interrupted:
            return "interrupted"
        return f"the time limit of {self.clock.limit:.3g} s was reached"


def _identity(leaf: StoredLeaf) -> object:
    """The same for leaves that share an ancestor's duals."""
    if (duals := leaf.duals) is None:
        return None
    return leaf.path[: duals.depth], duals.pi.tobytes(), duals.nu.tobytes(), duals.is_ray


def check_cover(leaves: list[StoredLeaf]) -> str:
    """The leaves hold every clustering if the tree of their paths has both sides of every split."""
    require(leaves, "the certificate has no leaves")
    root: _Tree = {}
    for leaf in leaves:
        node = root
        for decision in leaf.path:
            node = node.setdefault(decision, {})

    pending: list[tuple[Path, _Tree]] = [((), root)]
    while pending:
        path, node = pending.pop()
        for decision, child in node.items():
            if (other := _opposite(decision)) not in node:
                missing = textwrap.shorten(json.dumps(write_decision(other)), 200)
                raise Failed(f"no leaf takes the branch {missing} at depth {len(path) + 1}")
            pending.append(((*path, decision), child))
    if not root:
        return "the root is the only leaf"
    return f"{counted(len(leaves), 'leaf', 'leaves')} hold every clustering"


def _opposite(decision: Decisions) -> Decisions:
    """What holds of every clustering that breaks a single decision."""

    def other_side(count: Any) -> Any:
        limit = count.limit + (-1 if count.at_least else 1)
        return count._replace(limit=limit, at_least=not count.at_least)

    return Decisions(
        together=decision.apart,
        apart=decision.together,
        dropped=decision.kept,
        kept=decision.dropped,
        counts=tuple(map(other_side, decision.counts)),
        medoids=tuple(map(other_side, decision.medoids)),
    )


def normalised_in(frame: Frame, problem: Problem) -> Normalised:
    """The problem in a frame where no clustering costs more, times `cost_unit`, than before.

    The weights are derived from the units here, so no choice of units can inflate a cost.
    """
    require(math.frexp(frame.length_unit)[0] == 0.5, "the frame's length_unit is no power of two")
    require(frame.cost_unit > 0, "the frame's cost_unit is not positive")
    require(frame.widest_gap > 0, "the frame's widest_gap is not positive")
    with np.errstate(all="ignore"):
        if (rotation := frame.rotation) is not None:
            require(
                len(rotation) == problem.dimension >= rotation.shape[1] > 0,
                "the frame's rotation needs L rows, and at most L columns",
            )
            stretch = np.linalg.norm(rotation.T @ rotation - np.eye(rotation.shape[1]))
            require(stretch <= _MOST_STRETCH, "the frame's rotation is not orthogonal")
        normalised = apply_frame(frame, problem.tightened())
    moved = normalised.problem
    if problem.metric:  # its costs are capped, and only the weights are scaled
        require(math.frexp(frame.cost_unit)[0] == 0.5, "the frame's cost_unit is no power of two")
        is_in_range = moved.weights.max() <= 1e300 and 1e-300 <= frame.cost_unit <= 1e300
    else:
        is_in_range = (
            np.abs(moved.points).max() <= _LARGEST_COORDINATE
            and 1 / _LARGEST_WEIGHT <= moved.weights.min() <= moved.weights.max() <= _LARGEST_WEIGHT
        )
    require(is_in_range, "the frame's units are out of all proportion to the data")
    return normalised
