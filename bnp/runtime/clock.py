"""The time limit and Ctrl-C."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from pricing.execution import Deadline


class Clock(Deadline):
    """Runs from its creation, and stands still while kernels compile."""

    def __init__(self) -> None:
        self._began = time.perf_counter()
        self.limit = math.inf
        self.compile_seconds = 0.0
        self.interrupted, self._interrupted_at = False, math.inf
        self.on_tick: Callable[[], None] = lambda: None

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began - self.compile_seconds

    def remaining(self) -> float:
        return max(self.limit - self.seconds, 0.0)

    def expired(self) -> bool:
        self.on_tick()
        return self.interrupted or self.seconds >= self.limit

    def overdue(self) -> float:
        return self.seconds - min(self.limit, self._interrupted_at)

    @contextmanager
    def standing_still(self) -> Iterator[None]:
        """Count all that happens meanwhile as compilation."""
        before, began = self.compile_seconds, time.perf_counter()
        try:
            yield
        finally:
            self.compile_seconds = before + time.perf_counter() - began

    @contextmanager
    def catching_ctrl_c(self) -> Iterator[None]:
        """Let the first Ctrl-C end the run cleanly. The second raises, as usual.

        A program that set its own handler keeps it.
        """
        is_main = threading.current_thread() is threading.main_thread()
        if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return

        def interrupt(*_: object) -> None:
            if self.interrupted:
                raise KeyboardInterrupt
            self.interrupted, self._interrupted_at = True, self.seconds

        signal.signal(signal.SIGINT, interrupt)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)


class Share(Deadline):
    """A share of the time that is left before another deadline."""

    def __init__(self, whole: Deadline, share: float) -> None:
        self._whole, left = whole, whole.remaining()
        self._reserve = (1 - share) * left if left < math.inf else 0.0

    def remaining(self) -> float:
        return max(self._whole.remaining() - self._reserve, 0.0)

    def expired(self) -> bool:
        return self._whole.expired() or self._whole.remaining() <= self._reserve

    def overdue(self) -> float:
        return self._whole.overdue() + self._reserve


class Extended(Deadline):
    """Expires some seconds after another deadline, for work without which there is no result."""

    def __init__(self, deadline: Deadline, seconds: float) -> None:
        self._deadline, self._seconds = deadline, seconds

    def remaining(self) -> float:
        return max(self._deadline.remaining(), -self.overdue())

    def expired(self) -> bool:
        return self._deadline.expired() and self.overdue() >= 0

    def overdue(self) -> float:
        return self._deadline.overdue() - self._seconds
