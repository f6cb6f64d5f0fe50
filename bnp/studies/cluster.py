"""Execute runs on a Dask cluster. Data and outcomes travel through the scheduler."""

import asyncio
import logging
import pickle
import sys
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from bnp.studies.executors import WorkerPool, failure
from bnp.studies.plan import PlannedRun, full_options
from bnp.studies.task import Dataset, Record, Settings, Task
from bnp.version import __version__

_SECONDS_TO_CONNECT = 10
_MOST_FRUITLESS_ATTEMPTS = 5

# Each Dask worker does its runs in these subprocesses, so that it survives a crash.
_pool = WorkerPool()


@contextmanager
def connected(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError('a scheduler needs Dask: pip install "bnp[dask]"') from None
    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"no Dask scheduler answers at {address!r}: {error}") from None
    logger = logging.getLogger("distributed.client")
    logger.addFilter(_is_not_a_cancelled_reconnection)
    try:
        yield client
    finally:
        client.close()
        logger.removeFilter(_is_not_a_cancelled_reconnection)


def _is_not_a_cancelled_reconnection(record: logging.LogRecord) -> bool:
    """Dask logs a long traceback when a client that has lost its scheduler is closed."""
    return not (record.exc_info and isinstance(record.exc_info[1], asyncio.CancelledError))


def run_on_cluster(
    runs: Sequence[PlannedRun], client: Any
) -> Generator[tuple[PlannedRun, Record], None, None]:
    """Each run with its outcome, as it ends. Closing this stops those under way."""
    from distributed import as_completed

    if not client.nthreads():
        logging.getLogger("bnp").warning("The scheduler has no workers yet; waiting for some.")
    pending: dict[Any, PlannedRun] = {}
    fruitless = 0
    try:
        while runs:
            pending, lost = _submit(runs, client), []
            for future in as_completed(pending, loop=client.loop):
                run, outcome = pending.pop(future), _outcome(future)
                future.release()
                if outcome is None:
                    lost.append(run)
                else:
                    yield run, {"options": _options(run.task)} | outcome
            fruitless, runs = fruitless + 1 if len(lost) == len(runs) else 0, lost
            if fruitless == _MOST_FRUITLESS_ATTEMPTS:
                raise ConnectionError("Dask's workers keep dying; run again to resume")
    finally:
        if client.status == "running":
            with suppress(OSError):
                client.cancel(list(pending))
                client.run(_remote_functions()[1], on_error="ignore")


def _outcome(future: Any) -> Record | None:
    """None if the run was lost with a worker."""
    from distributed import KilledWorker

    try:
        reply = future.result()
    except Exception as error:
        if future.status != "error":
            if isinstance(error, CancelledError | OSError):
                raise ConnectionError("the scheduler is gone; run again to resume") from None
            raise
        # Dask gives up on a task after a few of its workers have died, even if it only waited.
        if isinstance(error, KilledWorker | CancelledError):
            return None
        return failure("crashed", f"{type(error).__name__}: {error}")
    return failure("failed", reply) if isinstance(reply, str) else reply


def _submit(runs: Sequence[PlannedRun], client: Any) -> dict[Any, PlannedRun]:
    datasets = {run.dataset.checksum: run.dataset for run in runs}
    with warnings.catch_warnings():
        # Dask suggests scattering large data, but that would be lost with a worker. As a task,
        # the scheduler can send it again.
        warnings.filterwarnings("ignore", "Sending large graph")
        shipped = {
            checksum: client.submit(bytes, pickle.dumps(dataset), pure=False)
            for checksum, dataset in datasets.items()
        }
    start = _remote_functions()[0]
    return {
        client.submit(start, shipped[run.dataset.checksum], pickle.dumps(run.task), pure=False): run
        for run in runs
    }


def _options(task: Task) -> Settings:
    return full_options(task, 1)  # Dask counts each task as one core


def _remote_functions() -> tuple[Callable[[bytes, bytes], Record | str], Callable[[], None]]:
    """The functions that start a run on a worker, and that stop its idle processes.

    A worker that cannot unpickle a task leaves it waiting. So tasks hold only bytes and these
    local functions, which travel as code and need no import.
    """

    def start_run(dataset: bytes, task: bytes) -> Record | str:
        import platform
        from importlib import import_module

        try:
            if (found := import_module("bnp").__version__) != __version__:
                raise ImportError(f"it has bnp {found}, and this study is run by {__version__}")
            module = import_module(__name__)
        except Exception as error:
            return f"the Dask worker on {platform.node()} cannot do the run: {error}"
        return module.run_on_worker(pickle.loads(dataset), pickle.loads(task))

    def stop_idle() -> None:
        if module := sys.modules.get(__name__):
            module._pool.stop_idle()

    return start_run, stop_idle


def run_on_worker(dataset: Dataset, task: Task) -> Record:
    from distributed import get_worker

    worker = get_worker()
    state = worker.state.tasks[worker.get_current_task()]

    def is_wanted() -> bool:
        return state.state != "cancelled" and worker.status.name not in ("closing", "closed")

    return _pool.run(dataset, task, _options(task), is_wanted)
