"""Run on this machine's cores."""

import logging
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed

from bnp.runtime.cores import count_cores
from bnp.studies.planning.plan import Run
from bnp.studies.running.machine import describe_environment
from bnp.studies.running.options import full_options
from bnp.studies.running.processes import Workers
from bnp.studies.task import Record


def run_locally(
    runs: Sequence[Run], jobs: int, announce: bool
) -> Generator[tuple[Run, Record], None, None]:
    """Each run with its outcome, as it ends. Closing this stops those under way."""
    jobs, spare_threads = share_cores(count_cores(), jobs, runs)
    workers, stopping = Workers(announce), threading.Event()
    describe_environment()  # SCIP is asked once, before there are threads

    def work(run: Run) -> tuple[Run, Record]:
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


def share_cores(cores: int, jobs: int, runs: Sequence[Run]) -> tuple[int, int]:
    """How many runs go at once, and the threads for each that does not name its own."""
    widest = max(run.task.options.get("threads", 1) for run in runs)
    fitting = min(jobs, max(cores // widest, 1))
    if fitting < jobs:
        logging.getLogger("bnp").warning(
            "Using %d of the %d jobs, as there are %d cores for runs of up to %d threads.",
            *(fitting, jobs, cores, widest),
        )
    return fitting, max(cores // fitting, 1)
