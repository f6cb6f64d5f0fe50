"""`bnp verify`."""

from argparse import Namespace
from dataclasses import asdict, replace

import numpy as np

import bnp
from bnp.certificates.entries import Entry
from bnp.certificates.storage import as_json, other_fields
from bnp.cli import FAILED, INTERRUPTED
from bnp.cli.reading import counting_rows_as_input
from bnp.cli.rereading import read_again
from bnp.cli.terminal import showing_log
from bnp.files.points import Points


def verify(arguments: Namespace) -> int:
    if arguments.result == arguments.file == "-":
        raise ValueError("RESULT and FILE cannot both be standard input")
    result = bnp.load(arguments.result)
    saved = Entry(other_fields(result))
    points = read_again(arguments, saved)
    with showing_log(not arguments.quiet), counting_rows_as_input(points):
        verdict = bnp.verify(
            result,
            points.X,
            weights=points.weights,
            outlier_costs=points.outlier_costs,
            time_limit=arguments.time_limit,
            threads=arguments.threads,
        )
    if not verdict.failed:
        verdict = replace(verdict, failed=_faults_about_input(saved, points))
    print(as_json({"ok": verdict.ok, **asdict(verdict)}) if arguments.json else verdict)
    return 0 if verdict.ok else INTERRUPTED if verdict.interrupted else FAILED


def _faults_about_input(saved: Entry, points: Points) -> tuple[str, ...]:
    """What the command added to the result, where this FILE can speak to it."""
    faults = []
    dropped = saved.get("dropped_rows", []).wholes()
    if (
        len(dropped)
        and len(points.dropped_rows)
        and not np.array_equal(dropped, points.dropped_rows)
    ):
        faults.append("dropped_rows: they are not the rows of FILE with a missing cell")
    if points.scaling and (scaling := saved.get("scaling")).value is not None:
        for name, values in asdict(points.scaling).items():
            if not np.array_equal(scaling[name].numbers(), values):
                faults.append(f"scaling: its {name} is not that of the columns")
    return tuple(faults)
