"""Checks on a result's lower bound: from its certificate, or on a line by the exact programme."""

from dataclasses import dataclass

from bnp import line
from bnp.certificates.certificate import Certificate, Leaf
from bnp.certificates.frames import problem_in
from bnp.certificates.leaves import LeafChecker
from bnp.certificates.limits import OutOfTime
from bnp.certificates.verdict import Failed, Unchecked, require
from bnp.clustering import evaluate
from bnp.inputs.choices import METHODS
from bnp.problem import Problem
from bnp.result import Result, relative_gap
from bnp.runtime.clock import Clock
from bnp.wording import counted
from pricing.workers import Workers

# The share of the objective by which a recomputed bound may fall short, for rounding anew.
LEEWAY = 1e-10
# Among the very smallest floats, rounding is no longer relative.
_LEAST_PROVABLE = 1e-100
_REMEDY = "solve with method 'bnp' and save the result (-o) to get one"


@dataclass(frozen=True)
class BoundClaim:
    """A result's claim that no clustering of `problem` costs less than its `lower_bound`."""

    result: Result
    problem: Problem
    clock: Clock
    workers: Workers

    @property
    def needed(self) -> float:
        """What must be proved. Even a wild objective cannot stretch the leeway far."""
        bound = self.result.lower_bound
        return bound - min(LEEWAY * abs(self.result.objective), 1e-4 * bound)

    def by_certificate(self, certificate: Certificate) -> str:
        self._require_a_cost()
        problem, unit = problem_in(certificate.frame, self.problem), certificate.frame.cost_unit
        needed = max(self.needed / unit, _LEAST_PROVABLE)
        aim = (needed + max(self.result.lower_bound / unit, needed)) / 2
        checker = LeafChecker(problem, unit, needed, aim, self.clock, self.workers)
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
        if any(leaf.duals and leaf.duals.grade for leaf in certificate.leaves):
            return f"{self._shown}, by rebuilding the matrices that prove the root's duals"
        return f"{self._shown}, by pricing the duals of {leaves} afresh"

    def by_programme(self, gap: float) -> str:
        """The programmes leave no certificate, but they are quick and need no LP."""
        self._require_a_cost()
        own_gap = relative_gap(self.result.objective, self.result.lower_bound)
        for rough in (min(max(gap, own_gap), 0.5), 0.0):
            if self.clock.expired():
                break
            try:
                solution = line.solve_line(self.problem, self.clock, rough)
            except line.Unsuitable:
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
        leaves_none = method in METHODS and method != "bnp"
        lack = f"method {method!r} gives" if leaves_none else "the result holds"
        raise Unchecked(f"{self._shown} rests on trust: {lack} no certificate; {_REMEDY}")

    @property
    def _shown(self) -> str:
        return f"{self.result.lower_bound:.10g}"

    def _require_a_cost(self) -> None:
        is_free = self.problem.spendable >= self.problem.outlier_costs.sum()
        require(not is_free, f"{self._shown} is false: every point may be an outlier")

    def _why_stopped(self) -> str:
        if self.clock.interrupted:
            return "interrupted"
        return f"the time limit of {self.clock.limit:.3g} s was reached"


def _identity(leaf: Leaf) -> object:
    """The same for leaves that share an ancestor's duals."""
    if (duals := leaf.duals) is None:
        return None
    return leaf.path[: duals.depth], duals.pi.tobytes(), duals.nu.tobytes(), duals.is_ray
