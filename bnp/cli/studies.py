"""`bnp run` and `bnp report`."""

import logging
import sys
from argparse import ArgumentParser, Namespace, _SubParsersAction
from pathlib import Path
from typing import TYPE_CHECKING, Any

import bnp

if TYPE_CHECKING:
    import pandas as pd

_MOST_FAILURES_SHOWN = 5


def add_commands(subparsers: "_SubParsersAction[Any]") -> None:
    def command(name: str, purpose: str) -> ArgumentParser:
        return subparsers.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)

    run = command("run", "run the study in a TOML file, or resume it")
    add = run.add_argument
    add("config", metavar="CONFIG", help="the study, in TOML")
    add("--out", metavar="DIR", help="the folder for its records and results.csv")
    add("--jobs", type=int, metavar="N", help="runs at once on this machine; default: 1")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler's workers")
    add("--dry-run", action="store_true", help="check the config and list the runs")
    add("--verbose", action="store_true", help="show progress even when not on a terminal")
    add("--quiet", action="store_true", help="print nothing on standard error but errors")
    run.set_defaults(handler=_run)

    report = command("report", "write a study's tables and figures")
    report.add_argument("folder", metavar="DIR", help="the folder that bnp run wrote")
    report.add_argument("--out", metavar="OTHER", help="where to write; default: DIR/report")
    report.set_defaults(handler=_report)


def _run(arguments: Namespace) -> int:
    logger = logging.getLogger("bnp")
    level = logger.level
    logger.setLevel(logging.ERROR if arguments.quiet else level)
    try:
        table = bnp.run_study(
            arguments.config,
            arguments.out,
            jobs=arguments.jobs,
            scheduler=arguments.scheduler,
            dry_run=arguments.dry_run,
            verbose=not arguments.quiet and (arguments.verbose or sys.stderr.isatty()),
        )
    finally:
        logger.setLevel(level)
    counts = ", ".join(f"{n} {status}" for status, n in table["status"].value_counts().items())
    summary = f"{len(table)} run{'s' * (len(table) > 1)}: {counts}"
    if arguments.dry_run:
        print(_listing(table), summary, sep="\n")
        return 0
    print(summary, Path(arguments.out, "results.csv"), sep="\n")
    return 1 if _name_faults(table) else 0


def _listing(table: "pd.DataFrame") -> str:
    from bnp.studies.report.markup import on_one_line

    plain = ["center"] * bool((table["center"] == "mean").all())
    shown = table.drop(columns=["method", "run", *plain]).map(lambda cell: on_one_line(str(cell)))
    short = {"n_points": "N", "dimension": "L", "n_clusters": "K", "n_outliers": "M"}
    return shown.rename(columns=short).to_string(index=False)


def _name_faults(table: "pd.DataFrame") -> bool:
    """Print the runs that failed or contradict their reference. Returns whether there are any."""
    from bnp.studies.report.markup import on_one_line
    from bnp.studies.task import FAILURES

    faults = table[table["status"].isin(FAILURES) | ~table["consistent"].fillna(True)]
    for run in faults.head(_MOST_FAILURES_SHOWN).to_dict("records"):
        fault = f"{run['status']}: {run['message']}"
        if run["status"] not in FAILURES:
            fault = (
                f"the bound {run['lower_bound']:.10g} is above best_known, {run['best_known']:.10g}"
            )
        name = (
            f"{run['instance']}, K = {run['n_clusters']}, M = {run['n_outliers']}, {run['solver']}"
        )
        print(on_one_line(f"bnp: {name}: {fault}"), file=sys.stderr)
    if len(faults) > _MOST_FAILURES_SHOWN:
        print(f"bnp: and {len(faults) - _MOST_FAILURES_SHOWN} more", file=sys.stderr)
    return not faults.empty


def _report(arguments: Namespace) -> int:
    print(*bnp.report_study(arguments.folder, arguments.out), sep="\n")
    return 0
