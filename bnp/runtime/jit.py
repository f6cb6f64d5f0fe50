"""Numba's one-time compilation: announce it, keep it off the clock, and share it between cores."""

import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress

from numba.core import event

from bnp.runtime.clock import Clock
from bnp.runtime.resources import child_environment

_HELPER = "bnp.solvers.warm_up"
NOTICE = "Compiling kernels. This happens once, takes up to a minute and is outside the time limit."


def watching_compilation(
    clock: Clock, at_first: list[Callable[[], None]]
) -> AbstractContextManager[None]:
    """While this is entered, compilation in this thread stops the clock.

    The first one also calls each function in `at_first`.
    """
    return event.install_listener("numba:compile", _Listener(clock, at_first))


class _Listener(event.Listener):  # type: ignore[misc]
    def __init__(self, clock: Clock, at_first: list[Callable[[], None]]) -> None:
        self._clock, self._at_first = clock, at_first
        self._thread = threading.get_ident()
        self._began: list[float] = []  # compiling a kernel compiles those that it calls

    def on_start(self, _: object) -> None:
        if threading.get_ident() == self._thread:
            if not self._began and not self._clock.compile_seconds:
                for function in self._at_first:
                    function()
            self._began.append(time.perf_counter())

    def on_end(self, _: object) -> None:
        if threading.get_ident() == self._thread:
            began = self._began.pop()
            if not self._began:
                self._clock.compile_seconds += time.perf_counter() - began


@contextmanager
def compiling_ahead(is_wanted: bool) -> Iterator[Callable[[], None]]:
    """A function that starts a second process, which compiles the kernels that are needed last.

    The solve does not depend on that process, so its failures are ignored.
    """
    started: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        if is_wanted and sys.executable and not getattr(sys, "frozen", False):
            command, void = [sys.executable, "-P", "-m", _HELPER], subprocess.DEVNULL
            environment = child_environment()
            with suppress(OSError):
                started.append(
                    subprocess.Popen(command, stdin=void, stdout=void, stderr=void, env=environment)
                )

    try:
        yield start
    finally:
        for process in started:
            process.kill()
            process.wait()
