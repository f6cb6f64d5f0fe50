"""`bnp.run_study`: do the runs that a study's folder lacks, and record them."""

import logging
import os
import time
from collections.abc import Generator, Mapping, Sequence
from contextlib import ExitStack, closing
from datetime import UTC, datetime
from typing import Any

import pandas as pd
from tqdm import tqdm

from bnp.inputs.values import as_whole_number
from bnp.studies.cluster import connected, run_on_cluster
from bnp.studies.config import MODEL, RULES, read_config
from bnp.studies.executors import run_locally
from bnp.studies.folder import Folder
from bnp.studies.plan import PlannedRun, full_options, plan_runs
from bnp.studies.results import tabulate, write_csv
from bnp.studies.task import FAILURES, Record
from bnp.version import __version__

_SECONDS_BETWEEN_TABLES = 10.0


def run_study(
    config: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str] | None = None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    dry_run: bool = False,
    verbose: bool = False,
) -> pd.DataFrame:
    """Do the runs of a config that `out` does not hold yet, and return a row for each run.

    A run that fails or crashes gets that status, and is tried again by the next call. Ctrl-C
    raises `KeyboardInterrupt` and keeps every finished run. See docs/experiments.md.

    Parameters
    ----------
    config
        A TOML file, or a mapping of the same shape whose paths start from the current folder.
    out
        The folder for the records and `results.csv`. A dry run needs none.
    jobs
        How many runs to do at once on this machine; 1 by default.
    scheduler
        The address of a Dask scheduler, whose workers then do the runs.
    dry_run
        Only check the config, and list its runs as "pending" or "done". Nothing is written.
    verbose
        Whether to show a progress bar on standard error.

    Raises
    ------
    ValueError
        Before anything runs, for a fault in the config or a folder that cannot be used.
    """
    if jobs is not None and scheduler is not None:
        raise ValueError("give jobs or a scheduler, not both; a scheduler has its own workers")
    jobs = 1 if jobs is None else as_whole_number("jobs", jobs, least=1)
    if out is None and not dry_run:
        raise ValueError("give a folder for the results with --out, or ask for a dry run")
    study = read_config(config)
    runs = plan_runs(study)
    if out is None:
        return _list_runs(runs, {})
    folder = Folder(out)
    folder.check()
    if dry_run:
        return _list_runs(runs, _read_finished(runs, folder))

    with ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(connected(scheduler))
        stack.enter_context(folder.locked())
        records = _read_finished(runs, folder)
        folder.write_index(study.title, [run.describe() for run in runs])
        for run in runs:
            if "generator" in run.source:
                folder.keep_points(run.dataset)
        # Two instances may hold the same data under different names; one run serves both.
        waiting = list({run.id: run for run in runs if run.id not in records}.values())
        outcomes = (
            run_on_cluster(waiting, client) if client else run_locally(waiting, jobs, verbose)
        )
        return _collect(outcomes, runs, records, folder, verbose)


def _read_finished(runs: Sequence[PlannedRun], folder: Folder) -> dict[str, Record]:
    records = {}
    for run in runs:
        record = folder.read_record(run.id)
        if record and record["result"]["status"] not in FAILURES and _has_options_of(run, record):
            records[run.id] = record
    if others := {record["versions"]["bnp"] for record in records.values()} - {__version__}:
        notice = "Keeping runs from bnp %s; use another folder to repeat them with %s."
        logging.getLogger("bnp").warning(notice, ", ".join(sorted(others)), __version__)
    return records


def _has_options_of(run: PlannedRun, record: Record) -> bool:
    """Compare the options, as a run's id leaves out defaults that a release may have changed."""
    options = full_options(run.task, record["options"].get("threads"))
    shared = (options.keys() & record["options"].keys()) - {"verbose", "init", "links"}
    return all(options[key] == record["options"][key] for key in shared)


def _collect(
    outcomes: Generator[tuple[PlannedRun, Record], None, None],
    runs: Sequence[PlannedRun],
    records: dict[str, Record],
    folder: Folder,
    verbose: bool,
) -> pd.DataFrame:
    """Record each outcome as it comes, and keep results.csv up with them."""
    entries = [run.describe() for run in runs]
    total = len({run.id for run in runs})

    def refresh() -> pd.DataFrame:
        table = tabulate(entries, records)
        write_csv(table, folder.results)
        return table

    table, refreshed = refresh(), time.monotonic()
    if len(records) == total:
        return table
    bar = tqdm(total=total, initial=len(records), unit="run", disable=not verbose, mininterval=0)
    try:
        with bar, closing(outcomes):
            for run, outcome in outcomes:
                stamp = {"finished": datetime.now(UTC).isoformat(timespec="milliseconds")}
                seed = {"seed": outcome["options"]["seed"]}
                records[run.id] = folder.write_record(run.describe() | stamp | seed | outcome)
                bar.update()
                if time.monotonic() - refreshed > _SECONDS_BETWEEN_TABLES:
                    table, refreshed = refresh(), time.monotonic()
    finally:
        table = refresh()
    return table


def _list_runs(runs: Sequence[PlannedRun], finished: Mapping[str, Record]) -> pd.DataFrame:
    rows = [
        run.describe()
        | full_options(run.task, None)
        | {"status": "done" if run.id in finished else "pending"}
        for run in runs
    ]
    names = "instance", "n_points", "dimension", "n_clusters", "n_outliers", "method", "solver"
    table = pd.DataFrame(rows, columns=[*names, *MODEL, "seed", "status", "run"])
    unused = [key for key in RULES if table[key].isna().all()]
    table = table.fillna({"center": "mean", "metric": "sqeuclidean"})
    unused += ["metric"] * bool((table["metric"] == "sqeuclidean").all())
    return table.astype({"min_size": "Int64", "max_size": "Int64"}).drop(columns=unused)
