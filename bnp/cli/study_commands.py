"""The handlers of `bnp run` and `bnp report`."""

from argparse import Namespace
from pathlib import Path

import pandas as pd

import bnp
from bnp.cli.terminal import FAILED, showing_log, tell, wants_progress
from bnp.studies.task import FAILURES
from bnp.wording import counted, printable

_MOST_FAILURES_SHOWN = 5


def run(arguments: Namespace) -> int:
    with showing_log(not arguments.quiet):
        table = bnp.run_study(
            arguments.config,
            arguments.out,
            jobs=arguments.jobs,
            scheduler=arguments.scheduler,
            dry_run=arguments.dry_run,
            verbose=wants_progress(arguments),
        )
    counts = ", ".join(f"{n} {status}" for status, n in table["status"].value_counts().items())
    summary = f"{counted(len(table), 'run')}: {counts}"
    if arguments.dry_run:
        print(_listing(table), summary, sep="\n")
        return 0
    print(summary, Path(arguments.out, "results.csv"), sep="\n")
    return FAILED if _report_faults(table) else 0


def report(arguments: Namespace) -> int:
    print(*bnp.report_study(arguments.folder, arguments.out), sep="\n")
    return 0


def _listing(table: pd.DataFrame) -> str:
    plain = ["center"] * bool((table["center"] == "mean").all())
    shown = table.drop(columns=["method", "run", *plain]).astype(object)
    shown = shown.map(lambda cell: "" if pd.isna(cell) else printable(str(cell)))
    short = {"n_points": "N", "dimension": "L", "n_clusters": "K", "n_outliers": "M"}
    return shown.rename(columns=short).to_string(index=False)


def _report_faults(table: pd.DataFrame) -> bool:
    """Print the runs that failed or contradict their reference. Returns whether there are any."""
    faults = table[table["status"].isin(FAILURES) | ~table["consistent"].fillna(True)]
    for row in faults.head(_MOST_FAILURES_SHOWN).to_dict("records"):
        fault = f"{row['status']}: {row['message']}"
        if row["status"] not in FAILURES:
            fault = (
                f"the bound {row['lower_bound']:.10g} is above best_known, {row['best_known']:.10g}"
            )
        name = (
            f"{row['instance']}, K = {row['n_clusters']}, M = {row['n_outliers']}, {row['solver']}"
        )
        tell(f"{name}: {fault}")
    if len(faults) > _MOST_FAILURES_SHOWN:
        tell(f"and {len(faults) - _MOST_FAILURES_SHOWN} more")
    return not faults.empty
