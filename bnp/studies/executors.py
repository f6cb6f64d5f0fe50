"""Execute runs on this machine's cores, each in a worker process.

A worker process does one run at a time, so a crash loses only that run. They are plain
subprocesses, since those of `multiprocessing` import the user's script again and cannot be started
from a Dask worker.
"""

import logging
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed, wait
from contextlib import suppress

from bnp.inputs.choices import count_cores
from bnp.runtime.resources import child_environment
from bnp.studies.machine import describe_environment
from bnp.studies.plan import PlannedRun, full_options
from bnp.studies.task import Dataset, Record, Settings, Task

_SECONDS_BETWEEN_CHECKS = 0.2
_THREAD_VARIABLES = ("OMP", "OPENBLAS", "MKL")


def run_locally(
    runs: Sequence[PlannedRun], jobs: int, announce: bool
) -> Generator[tuple[PlannedRun, Record], None, None]:
    """Each run with its outcome, as it ends. Closing this stops those under way."""
    jobs, spare_threads = share_cores(count_cores(), jobs, runs)
    workers, stopping = WorkerPool(announce), threading.Event()
    describe_environment()  # cache SCIP's version before the threads start

    def work(run: PlannedRun) -> tuple[PlannedRun, Record]:
        options = full_options(run.task, spare_threads)
        outcome = workers.run(run.dataset, run.task, options, lambda: not stopping.is_set())
        return run, {"options": options} | outcome

    threads = ThreadPoolExecutor(jobs)
    try:
        for future in as_completed(threads.submit(work, run) for run in runs):
            yield future.result()
    finally:
        stopping.set()
        threads.shutdown(cancel_futures=True)
        workers.stop_idle()


def share_cores(cores: int, jobs: int, runs: Sequence[PlannedRun]) -> tuple[int, int]:
    """How many runs go at once, and the threads for each that does not name its own."""
    widest = max(run.task.options.get("threads", 1) for run in runs)
    fitting = min(jobs, max(cores // widest, 1))
    if fitting < jobs:
        logging.getLogger("bnp").warning(
            "Using %d of the %d jobs, as there are %d cores for runs of up to %d threads.",
            *(fitting, jobs, cores, widest),
        )
    return fitting, max(cores // fitting, 1)


class WorkerPool:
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
            return failure("crashed", f"the process {process.cause_of_death()}")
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


def failure(status: str, message: str) -> Record:
    """The outcome of a run that gave no result."""
    return {"result": {"status": status, "message": message}, "stats": {}} | describe_environment()


class _Process:
    def __init__(self, threads: int, announce: bool) -> None:
        self._threads = threads
        limits = {f"{name}_NUM_THREADS": str(threads) for name in _THREAD_VARIABLES}
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-m", "bnp.studies.worker", *["--announce"] * announce],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=child_environment() | limits,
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
