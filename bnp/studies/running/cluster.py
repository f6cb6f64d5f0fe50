"""Run on a Dask cluster. Data goes out and outcomes come back through the scheduler."""

import asyncio
import logging
import warnings
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from bnp.studies.planning.plan import Run
from bnp.studies.running.options import full_options
from bnp.studies.running.processes import Workers, crash_outcome
from bnp.studies.task import Dataset, Record, Settings, Task

_SECONDS_TO_CONNECT = 10
# In each Dask worker, the processes that do its runs: a crash there does not take the worker along.
_workers = Workers()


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


def run_on_cluster(runs: Sequence[Run], client: Any) -> Generator[tuple[Run, Record], None, None]:
    """Each run with its outcome, as it ends. Closing this stops those under way."""
    from distributed import as_completed

    if not client.nthreads():
        logging.getLogger("bnp").warning("The scheduler has no workers yet; waiting for some.")
    pending = _submit(runs, client)
    try:
        for future in as_completed(pending, loop=client.loop):
            run = pending.pop(future)
            try:
                outcome = future.result()
            except (CancelledError, OSError) as error:
                if future.status != "error":
                    raise ConnectionError("the scheduler is gone; run again to resume") from None
                outcome = crash_outcome(f"{type(error).__name__}: {error}")
            except Exception as error:
                outcome = crash_outcome(f"{type(error).__name__}: {error}")
            future.release()
            yield run, {"options": _options(run.task)} | outcome
    finally:
        if client.status == "running":
            with suppress(OSError):
                client.cancel(list(pending))
                client.run(_stop_idle, on_error="ignore")


def _submit(runs: Sequence[Run], client: Any) -> dict[Any, Run]:
    datasets = {run.dataset.checksum: run.dataset for run in runs}
    with warnings.catch_warnings():
        # Dask suggests scattering large data, but that would be lost with a worker. As a task,
        # the scheduler can send it again.
        warnings.filterwarnings("ignore", "Sending large graph")
        shipped = {
            checksum: client.submit(_hold, _Parcel(dataset), pure=False)
            for checksum, dataset in datasets.items()
        }
    return {
        client.submit(
            _run, shipped[run.dataset.checksum], _Parcel((run.task, _options(run.task))), pure=False
        ): run
        for run in runs
    }


def _options(task: Task) -> Settings:
    return full_options(task, 1)  # Dask counts each task as one core


class _Parcel:
    """Keeps Dask from searching its content for tasks."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _hold(parcel: _Parcel) -> Dataset:
    return parcel.content


def _run(dataset: Dataset, parcel: _Parcel) -> Record:
    from distributed import get_worker

    worker = get_worker()
    state = worker.state.tasks[worker.get_current_task()]
    task, options = parcel.content

    def is_wanted() -> bool:
        return state.state != "cancelled" and worker.status.name not in ("closing", "closed")

    return _workers.run(dataset, task, options, is_wanted)


def _stop_idle() -> None:
    _workers.stop_idle()
