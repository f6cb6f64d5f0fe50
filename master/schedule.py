"""When to price exactly, and for how long. It affects speed, never the truth of a bound.

Work is counted in the pricer's steps and not in seconds, so that runs can be repeated.
"""

from dataclasses import dataclass

_SHORTEST_PAUSE, _FIRST_PAUSE, _LONGEST_PAUSE = 2, 4, 16
_MOST_LETDOWNS = 3
# The work of a round without exact pricing, and the rounds' worth that a first proof may take.
_ROUND_WORK, _ROUND_WORK_PER_ITEM, _FIRST_ROUNDS_OF_PATIENCE = 600_000, 2000, 30


@dataclass
class Patience:
    """What a tree has learnt of its proofs: the work of a recent one, and what the next may take."""

    work: float = 0.0
    factor: float = _FIRST_ROUNDS_OF_PATIENCE


@dataclass
class Schedule:
    """Between the proofs that may end a node come routine ones, for the record and as a check.

    They are frequent while they find what the heuristic misses, unless they cost more than rounds.
    """

    gap: float
    n_items: int
    patience: Patience
    _n_letdowns: int = 0
    _slack: float = 0.0
    _pause: int = _FIRST_PAUSE
    last_round: int = 0

    @property
    def most_work(self) -> float:
        return self.patience.factor * self._round_work

    def is_due(self, round_: int, bound: float) -> bool:
        if round_ == 1 and bound <= 0:
            return True
        pause = max(self._pause, 2 * self.patience.work / self._round_work)
        return round_ >= self.last_round + pause

    def slack(self, bound: float, hoped: float, target: float) -> float:
        """How much of the hoped-for bound the next proof may give up."""
        spare = (
            0.5 * (hoped - target) if hoped >= target else 0.1 * min(target - hoped, hoped - bound)
        )
        self._slack = max(spare, 0.1 * self.gap * abs(hoped))
        return self._slack

    def note(self, bound: float, before: float, hoped: float, target: float) -> None:
        """Learn from a proof, which lowered the hope from `before` to `hoped`."""
        found_more = before - hoped > 0.1 * abs(target - before)
        self._pause = _SHORTEST_PAUSE if found_more else min(2 * self._pause, _LONGEST_PAUSE)
        self._n_letdowns += hoped >= target and bound < hoped - 2 * self._slack

    @property
    def is_futile(self) -> bool:
        """Whether the duals are good enough, but rounding keeps the pricer from proving it."""
        return self._n_letdowns >= _MOST_LETDOWNS

    @property
    def _round_work(self) -> int:
        return _ROUND_WORK + _ROUND_WORK_PER_ITEM * self.n_items
