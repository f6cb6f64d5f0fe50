"""Worker processes, which do one run at a time and may die of it.

They are plain subprocesses, since those of `multiprocessing` import the user's script again, and
cannot be started from a Dask worker.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import suppress

from bnp.studies.running.machine import describe_environment
from bnp.studies.task import Dataset, Record, Settings, Task

_SECONDS_BETWEEN_CHECKS = 0.2
_THREAD_VARIABLES = ("OMP", "OPENBLAS", "MKL")


class Workers:
    """Keeps processes between runs, and starts one when none is idle. Threads may share it."""

    def __init__(self, announce: bool = False) -> None:
        self._announce = announce
        # Baselines get processes of their own, or scikit-learn would add to every run's memory.
        self._idle: dict[bool, queue.SimpleQueue[_Process]] = {
            is_baseline: queue.SimpleQueue() for is_baseline in (False, True)
        }

    def run(
        self, dataset: Dataset, task: Task, options: Settings, is_wanted: Callable[[], bool]
    ) -> Record:
        """The run's outcome. Raises `CancelledError` once it is no longer wanted."""
        process = self._take(task.is_baseline, options["threads"])
        try:
            outcome = process.ask((dataset, task, options, True), is_wanted)
            if outcome is None:
                process.stop()
                process = _Process(options["threads"], self._announce)
                outcome = process.ask((dataset, task, options, False), is_wanted)
        except (EOFError, OSError, pickle.UnpicklingError):
            return crash_outcome(f"the process {process.cause_of_death()}")
        except BaseException:
            process.stop()
            raise
        self._idle[task.is_baseline].put(process)
        assert outcome is not None
        return outcome

    def stop_idle(self) -> None:
        for idle in self._idle.values():
            with suppress(queue.Empty):
                while True:
                    idle.get_nowait().stop()

    def _take(self, is_baseline: bool, threads: int) -> "_Process":
        with suppress(queue.Empty):
            while not (process := self._idle[is_baseline].get_nowait()).suits(threads):
                process.stop()
            return process
        return _Process(threads, self._announce)


def crash_outcome(message: str) -> Record:
    return {"result": {"status": "crashed", "message": message}, "stats": {}} | (
        describe_environment()
    )


class _Process:
    def __init__(self, threads: int, announce: bool) -> None:
        self._threads = threads
        environment = os.environ | {
            f"{name}_NUM_THREADS": str(threads) for name in _THREAD_VARIABLES
        }
        environment["PYTHONPATH"] = os.pathsep.join(path or os.curdir for path in sys.path)
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-m", "bnp.studies.running.child", *["--announce"] * announce],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
            start_new_session=True,  # Ctrl-C is for the parent to handle
        )

    def suits(self, threads: int) -> bool:
        return threads <= self._threads and self._child.poll() is None

    def ask(self, request: object, is_wanted: Callable[[], bool]) -> Record | None:
        with ThreadPoolExecutor(1) as thread:
            reply = thread.submit(self._exchange, request)
            while not wait([reply], _SECONDS_BETWEEN_CHECKS).done:
                if not is_wanted():
                    self._child.kill()
                    raise CancelledError
            return reply.result()

    def cause_of_death(self) -> str:
        with suppress(subprocess.TimeoutExpired):
            self._child.wait(5)
        self.stop()
        status = self._child.returncode
        if -status in signal.Signals.__members__.values():
            name = signal.Signals(-status).name
            return f"was killed by {name}" + ", perhaps for lack of memory" * (name == "SIGKILL")
        return f"ended with status {status}"

    def stop(self) -> None:
        self._child.kill()
        with suppress(OSError), self._child:  # closes the pipes
            pass
        self._child.wait()

    def _exchange(self, request: object) -> Record | None:
        assert self._child.stdin
        assert self._child.stdout
        pickle.dump(request, self._child.stdin, pickle.HIGHEST_PROTOCOL)
        self._child.stdin.flush()
        return pickle.load(self._child.stdout)
