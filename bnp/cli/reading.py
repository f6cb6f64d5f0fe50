"""From the flags of `add_input` to points."""

import re
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from typing import Any

from bnp.cli.terminal import tell
from bnp.files.dialect import Dialect
from bnp.files.points import Points, select_points
from bnp.files.reader import read_table

_SELECTION = ("columns", "exclude", "weights", "outlier_costs", "standardize", "drop_missing")
_ROW = re.compile(r"(?<=\brow )\d+")


def read_input(arguments: Namespace, **labels: Any) -> Points:
    """Read FILE, and print the notices. The keywords are those of `select_points` for labels."""
    flags = vars(arguments)
    is_shown = not flags.get("quiet")
    if arguments.file == "-" and is_shown and sys.stdin and sys.stdin.isatty():
        tell("reading standard input; end it with Ctrl-D")
    table = read_table(arguments.file, **{f.name: flags[f.name] for f in fields(Dialect)})
    points = select_points(table, **{name: flags[name] for name in _SELECTION}, **labels)
    for notice in points.notices if is_shown else ():
        tell(f"note: {notice}")
    return points


@contextmanager
def counting_rows_as_input(points: Points) -> Iterator[None]:
    """The library's errors count the points that it was given, without the dropped rows."""
    try:
        yield
    except ValueError as error:
        rows = {str(point): str(row) for point, row in enumerate(points.rows.tolist())}
        raise ValueError(_ROW.sub(lambda row: rows.get(row[0], row[0]), str(error))) from None
