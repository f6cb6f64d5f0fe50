"""`bnp run` and `bnp report`."""

import sys
from argparse import ArgumentParser, Namespace, _SubParsersAction
from typing import Any

import bnp


def add_commands(subparsers: "_SubParsersAction[Any]") -> None:
    def command(name: str, purpose: str) -> ArgumentParser:
        parser: ArgumentParser = subparsers.add_parser(
            name, help=purpose, description=purpose, allow_abbrev=False
        )
        return parser

    run = command("run", "run the study in a TOML file, or resume it")
    add = run.add_argument
    add("config", metavar="CONFIG", help="the study, in TOML")
    add("--out", metavar="DIR", help="the folder for its records and results.csv")
    add("--jobs", type=int, metavar="N", help="local processes; default: 1")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler's workers")
    add("--dry-run", action="store_true", help="check the config and list the runs")
    add("--retry-failed", action="store_true", help="repeat the runs that failed or crashed")
    add("--verbose", action="store_true", help="show progress even when not on a terminal")
    add("--quiet", action="store_true", help="print nothing on standard error but errors")
    run.set_defaults(handler=_run)

    report = command("report", "write a study's tables and figures")
    report.add_argument("folder", metavar="DIR", help="the folder that bnp run wrote")
    report.add_argument("--out", metavar="DIR", help="where to write; default: DIR/report")
    report.set_defaults(handler=_report)


def _run(arguments: Namespace) -> int:
    table = bnp.run_study(
        arguments.config,
        arguments.out,
        jobs=arguments.jobs,
        scheduler=arguments.scheduler,
        dry_run=arguments.dry_run,
        retry_failed=arguments.retry_failed,
        verbose=not arguments.quiet and (arguments.verbose or sys.stderr.isatty()),
    )
    print(table.to_string(index=False), flush=True)
    return 0


def _report(arguments: Namespace) -> int:
    print(*bnp.report_study(arguments.folder, arguments.out), sep="\n", flush=True)
    return 0
