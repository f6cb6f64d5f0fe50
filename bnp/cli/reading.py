"""From FILE and its flags to points."""

import re
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from bnp.cli.terminal import tell
from bnp.files.dialect import DIALECT, READING, SELECTION
from bnp.files.points import Points, read_points

_ROW = re.compile(r"(?<=\brow )\d+")


def read_input(arguments: Namespace, **labels: Any) -> Points:
    """Read FILE, and print the notices. The keywords are those of `select_points` for labels."""
    flags = vars(arguments)
    announce_input(arguments)
    points = read_points(arguments.file, **{name: flags[name] for name in READING}, **labels)
    tell_notices(arguments, points)
    return points


def reading_options(arguments: Namespace) -> dict[str, Any]:
    """The flags on input that were given, which a saved result holds as `reading`."""
    flags = vars(arguments)
    selection = {name: flags[name] for name in SELECTION if flags[name] not in (None, False)}
    return selection | {name: flags[name] for name in DIALECT if flags[name] is not None}


def announce_input(arguments: Namespace) -> None:
    if arguments.file == "-" and not arguments.quiet and sys.stdin and sys.stdin.isatty():
        tell("reading standard input; end it with Ctrl-D")


def tell_notices(arguments: Namespace, points: Points) -> None:
    for notice in () if arguments.quiet else points.notices:
        tell(f"note: {notice}")


@contextmanager
def counting_rows_as_input(points: Points) -> Iterator[None]:
    """The library's errors count the points that it was given, without the dropped rows."""
    try:
        yield
    except ValueError as error:
        rows = {str(point): str(row) for point, row in enumerate(points.rows.tolist())}
        raise ValueError(_ROW.sub(lambda row: rows.get(row[0], row[0]), str(error))) from None
