"""The SDP of one part: rounds of ADMM and cuts, the proofs between them, and when to stop."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from master.interface import Fractional
from master.node import Multipliers, Node
from master.params import SdpParams
from master.sdp.admm import Admm, Budget, Iterate
from master.sdp.partition import halve
from master.sdp.proof import Part, allowance, dual_matrix, pack, proved_sigma
from pricing.execution import ONE_THREAD, Deadline
from pricing.kernels import Bools, Floats, Ints

# A proof gives up one of these shares of the distance between its estimate and the target.
_MARGINS = 0.01, 0.1, 0.7
_CENTRES_PER_CLUSTER = 20


class PartBound(NamedTuple):
    """A π for a part's items, the σ that the multipliers prove for it, and what they are worth."""

    pi: Floats
    sigma: float
    multipliers: Multipliers
    value: float


class Relaxation:
    """`value_of` gives the bound of a π, if σ is 0. A proof must beat `to_beat` to be kept.

    It has stalled once the last third of its rounds gained less than `tail` of the gap. With an
    infinite `tail`, it does one round.
    """

    def __init__(
        self, admm: Admm, value_of: Callable[[Floats], float], to_beat: float, tail: float
    ) -> None:
        self.admm, self._value_of, self._to_beat, self._tail = admm, value_of, to_beat, tail
        self.best: PartBound | None = None
        self.is_done = self.has_diverged = False
        self._estimates: list[float] = []
        self._factor = admm.factor

    @np.errstate(all="ignore")
    def advance(self, target: float, deadline: Deadline) -> float:
        """Do a round, and return its work."""
        admm, params, estimates = self.admm, self.admm.params, self._estimates
        # Early cuts are soon outdated, so early rounds are short and find few.
        effort = min(params.first_effort + len(estimates) / params.rounds_to_full_effort, 1)
        n_steps = round(params.steps_per_round * effort**0.5)
        if estimates and not deadline.expired():
            admm.add_cuts(self._least_depth(target), effort)
        try:
            for _ in range(n_steps):
                if deadline.expired():
                    return 0.0
                admm.step()
            pi, sigma = admm.estimate()
            value = self._value_of(pi) - admm.n_clusters * sigma
        except np.linalg.LinAlgError:
            value = math.nan
        if not math.isfinite(value):  # ADMM has diverged
            self.is_done = self.has_diverged = True
            return 0.0
        estimates.append(value)
        self._factor = admm.factor
        is_stalled = self._is_stalled(target)
        is_due = value - self._to_beat > 0.1 * (target - self._to_beat)
        if value > self._to_beat and (is_due or is_stalled or value >= target):
            self._prove(pi, sigma, value, abs(value - target), deadline)
        self.is_done = is_stalled or self._to_beat >= target
        return (n_steps + 6) * admm.work_per_step

    def solution(self, node: Node, chosen: Ints) -> Fractional:
        """Z for the part of the `chosen` items. Some of its rows stand for columns."""
        part, factor = self.admm.part, self._factor.astype(np.float64)
        roots = np.sqrt(part.weights)
        cover, diagonal = factor @ (roots @ factor) / roots, np.square(factor).sum(axis=1)
        y, pair_factor = np.zeros(len(node.items)), np.zeros((len(node.items), factor.shape[1]))
        y[chosen] = np.clip(1 - cover, 0, part.outlier_costs >= 0)
        pair_factor[chosen] = factor / roots[:, None]

        totals = np.cumsum(diagonal * (cover > 0.01))
        samples = np.arange(0.5, totals[-1] * _CENTRES_PER_CLUSTER) / _CENTRES_PER_CLUSTER
        rows, counts = np.unique(np.searchsorted(totals[:-1], samples), return_counts=True)
        sums = factor[rows] @ (factor.T @ (roots[:, None] * part.positions))
        centres = sums / (cover * roots)[rows, None]

        def find_members() -> Bools:
            own = pair_factor[chosen[rows]]
            return own @ pair_factor.T > np.square(own).sum(axis=1, keepdims=True) / 2

        z = counts / _CENTRES_PER_CLUSTER
        return Fractional(centres, z, lambda: (y, math.inf), find_members, pair_factor)

    def _is_stalled(self, target: float) -> bool:
        """Estimates may dip for several rounds and then rise, so a dip gets longer to recover."""
        estimates, params = self._estimates, self.admm.params
        if self._tail == math.inf:
            return True
        part = self.admm.part
        if (part.least or part.most < math.inf) and len(estimates) < params.rounds_under_sizes:
            return False
        best, third = max(estimates), len(estimates) // 3
        little = self._tail * abs(target - best)
        short, long = max(third, params.shortest_window), max(third, params.window_for_a_dip)
        has_settled = len(estimates) > short and np.ptp(estimates[-1 - short :]) <= little
        return has_settled or best - max(estimates[:-long], default=-math.inf) <= little

    def _least_depth(self, target: float) -> float:
        """Shallow cuts only slow the sweeps, until the gap is so small that they decide it."""
        gap = abs(target - max(self._estimates)) / self.admm.cost
        return min(self.admm.params.least_depth, 30 * gap)

    def _prove(
        self, pi: Floats, sigma: float, value: float, room: float, deadline: Deadline
    ) -> None:
        admm, multipliers = self.admm, self.admm.multipliers()
        matrix = dual_matrix(admm.part, pi, multipliers)
        pack(matrix, multipliers.slack)
        rounding = 30 * float(np.finfo(multipliers.slack.dtype).eps) * admm.cost
        for margin in _MARGINS:
            if deadline.expired():
                return
            proved = proved_sigma(matrix, sigma + max(margin * room, rounding) / admm.n_clusters)
            if math.isfinite(proved):
                # The file holds the σ with its allowance, which any machine can factorise too.
                stored = multipliers._replace(sigma=proved)
                proved += 2 * allowance(matrix, proved)
                value -= admm.n_clusters * (proved - sigma)
                if value > self._to_beat:
                    self.best, self._to_beat = PartBound(pi, proved, stored, value), value
                return


@cache
def load_kernels(real: type) -> None:
    """Run a small part in this thread, where the clock can see a compilation."""
    rng, params = np.random.default_rng(0), SdpParams(steps_per_round=2, lanczos_depth=1)
    points, ones, none = rng.normal(size=(2, 60)).T, np.ones(60), np.zeros((0, 2), np.int64)
    part = Part(np.arange(60), points, ones, 0 * ones, ones, none, ones)
    cuts = np.zeros((0, 1 + params.largest_cut), np.int16)
    start = Iterate(np.eye(60, 2), ones, cuts, np.zeros(0))
    admm = Admm(part, 2, Budget(1.0, 1.0), start, 60.0, real, params, rng, ONE_THREAD)
    relaxation = Relaxation(admm, np.sum, -1e9, 0.0)
    for _ in range(2):
        relaxation.advance(60.0, Deadline())
    halve(points.copy(), np.zeros(60, np.int64), 1)
