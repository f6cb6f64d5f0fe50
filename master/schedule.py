"""When to price exactly, and how tightly. It affects speed, never the truth of a bound."""

from dataclasses import dataclass

_SHORTEST_PAUSE, _FIRST_PAUSE, _LONGEST_PAUSE = 2, 4, 16
_MOST_ROUGH_PROOFS = 3
_MOST_LETDOWNS = 3


@dataclass
class Schedule:
    """Exact pricing comes often while it finds what the heuristic misses, and seldom otherwise."""

    gap: float
    was_rough: bool = False
    _n_rough: int = 0
    _n_letdowns: int = 0
    _slack: float = 0.0
    _pause: int = _FIRST_PAUSE
    _next_round: int = _FIRST_PAUSE

    def is_due(self, round_: int, bound: float) -> bool:
        return round_ >= self._next_round or (round_ == 1 and bound <= 0)

    def slack(self, bound: float, hoped: float, target: float) -> float:
        """How much of the hoped-for bound the next proof may give up.

        The first proofs are rough. In many dimensions a tight one may outlast the time limit, and
        one that is cut short proves little.
        """
        self.was_rough = bound < 0.95 * hoped and self._n_rough < _MOST_ROUGH_PROOFS
        self._n_rough += self.was_rough
        if self.was_rough:
            self._slack = 0.1 * (hoped - bound)
        else:
            self._slack = max(0.5 * (hoped - target), 0.1 * self.gap * abs(hoped))
        return self._slack

    def note(self, round_: int, bound: float, before: float, hoped: float, target: float) -> None:
        """Learn from a proof, which lowered the hope from `before` to `hoped`."""
        found_more = before - hoped > 0.1 * abs(target - before)
        self._pause = _SHORTEST_PAUSE if found_more else min(2 * self._pause, _LONGEST_PAUSE)
        self._next_round = round_ + self._pause
        self._n_letdowns += hoped >= target and bound < hoped - 2 * self._slack

    @property
    def is_futile(self) -> bool:
        """Whether the duals are good enough, but rounding keeps the pricer from proving it."""
        return self._n_letdowns >= _MOST_LETDOWNS
