"""Notice Numba's one-time compilation, to announce it and keep it off the clock."""

import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager

from numba.core import event

from bnp.runtime.clock import Clock

NOTICE = "Compiling kernels. This happens once, takes up to a minute and is outside the time limit."


def watching_compilation(
    clock: Clock, announce: Callable[[str], None]
) -> AbstractContextManager[None]:
    """While this is entered, compilation in this thread stops the clock."""
    return event.install_listener("numba:compile", _Listener(clock, announce))


class _Listener(event.Listener):  # type: ignore[misc]
    def __init__(self, clock: Clock, announce: Callable[[str], None]) -> None:
        self._clock, self._announce = clock, announce
        self._thread = threading.get_ident()
        self._began: list[float] = []  # compiling a kernel compiles those that it calls

    def on_start(self, _: object) -> None:
        if threading.get_ident() == self._thread:
            if not self._began and not self._clock.compile_seconds:
                self._announce(NOTICE)
            self._began.append(time.perf_counter())

    def on_end(self, _: object) -> None:
        if threading.get_ident() == self._thread:
            began = self._began.pop()
            if not self._began:
                self._clock.compile_seconds += time.perf_counter() - began
