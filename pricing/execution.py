"""How long-running code learns that it must stop, and how it uses threads."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

_Answer = TypeVar("_Answer")
_CALLS_AT_ONCE = 8


class Deadline:
    """A deadline that never comes. Subclasses add the clock and Ctrl-C."""

    def expired(self) -> bool:
        """Whether to stop now. Cheap: ask at least ten times a second. Once true, stays true."""
        return False

    def remaining(self) -> float:
        """Seconds left, for solvers that keep their own clock."""
        return math.inf

    def overdue(self) -> float:
        """Seconds since it expired, and negative until then. Without a clock, that is unknown."""
        return math.inf


class Workers:
    """Runs independent calls. Callers divide work the same way for any number of threads."""

    def __init__(self, threads: int = 1) -> None:
        self._executor = ThreadPoolExecutor(threads, "bnp") if threads > 1 else None

    def run(self, kernel: Callable[..., _Answer], calls: Sequence[Sequence[Any]]) -> list[_Answer]:
        """The kernel's answer to each list of arguments."""
        # A kernel compiles in the caller's thread, where the clock takes note of it.
        if self._executor is None or len(calls) < 2 or not getattr(kernel, "signatures", True):
            return [kernel(*arguments) for arguments in calls]
        return list(self._executor.map(lambda arguments: kernel(*arguments), calls))

    def run_until(
        self, deadline: Deadline, kernel: Callable[..., None], calls: Sequence[Sequence[Any]]
    ) -> None:
        """Make a few of the calls at a time, and no more once the deadline has passed."""
        for first in range(0, len(calls), _CALLS_AT_ONCE):
            if deadline.expired():
                return
            self.run(kernel, calls[first : first + _CALLS_AT_ONCE])

    def close(self) -> None:
        if self._executor is not None:
            self._executor.shutdown(cancel_futures=True)


ONE_THREAD = Workers()
