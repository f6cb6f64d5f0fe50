"""The state of a run, and its display on standard error."""

import logging
import math
import sys
from dataclasses import dataclass, field

from bnp.result import relative_gap
from bnp.runtime.clock import Clock
from master.interface import Statistics

_SECONDS_BETWEEN_REDRAWS = 0.1
_SECONDS_BETWEEN_LINES = 2.0
_SECONDS_BEFORE_ADVICE = 10.0
_LONGEST_HISTORY = 400
_HEADER = f"{'time':>9} {'nodes':>8} {'incumbent':>16} {'bound':>16} {'gap':>9}"


@dataclass
class Progress(Statistics):
    """All the statistics of a solve so far. Costs and bounds are in the user's units."""

    nodes: int = 0
    depth: int = 0
    incumbent: float = math.inf
    bound: float = 0.0
    root_bound: float | None = None
    history: list[tuple[float, float, float]] = field(default_factory=list)

    def note(self, seconds: float) -> None:
        """Add to the history if anything has changed, thinning it as it grows long."""
        is_news = not self.history or self.history[-1][1:] != (self.incumbent, self.bound)
        if is_news and math.isfinite(self.incumbent):
            if len(self.history) >= _LONGEST_HISTORY:
                del self.history[_LONGEST_HISTORY // 4 :: 2]
            self.history.append((seconds, float(self.incumbent), float(self.bound)))


class Display:
    """One line redrawn in place on a terminal, or a line now and then in a log."""

    def __init__(self, clock: Clock, verbose: bool, has_limit: bool) -> None:
        self.progress = Progress()
        self._clock, self._verbose = clock, verbose
        self._in_place = verbose and sys.stderr.isatty()
        self._has_header, self._owes_advice = False, not has_limit
        self._next_draw = 0.0

    def tick(self) -> None:
        self.progress.note(self._clock.seconds)
        if self._owes_advice and self._clock.seconds >= _SECONDS_BEFORE_ADVICE:
            self._owes_advice = False
            self._advise()
        if self._verbose and self._clock.seconds >= self._next_draw:
            self._draw()

    def announce(self, message: str) -> None:
        if self._verbose:
            print("\r\x1b[K" * self._in_place + message, file=sys.stderr, flush=True)
        else:
            logging.getLogger("bnp").info(message)

    def finish(self) -> None:
        if self._verbose:
            self._draw()
            print(end="\n" * self._in_place, file=sys.stderr, flush=True)

    def _advise(self) -> None:
        cost, bound = self.progress.incumbent, self.progress.bound
        gap = relative_gap(cost, bound) if math.isfinite(cost) else 1.0
        self.announce(
            f"The gap is {100 * gap:.3g}% after {self._clock.seconds:.0f} s, and there is no time "
            "limit. Ctrl-C keeps the best result so far; --time-limit or --gap ends a run sooner."
        )

    def _draw(self) -> None:
        if not self._has_header:
            print(_HEADER, file=sys.stderr)
            self._has_header = True
        now, incumbent, bound = self._clock.seconds, self.progress.incumbent, self.progress.bound
        known = math.isfinite(incumbent)
        line = (
            f"{now:8.1f}s {self.progress.nodes:8d} {f'{incumbent:.10g}' if known else '-':>16} "
            f"{bound:16.10g} {f'{relative_gap(incumbent, bound):.4%}' if known else '-':>9}"
        )
        print(f"\r{line}" if self._in_place else f"{line}\n", end="", file=sys.stderr, flush=True)
        pause = _SECONDS_BETWEEN_REDRAWS if self._in_place else _SECONDS_BETWEEN_LINES
        self._next_draw = now + pause
