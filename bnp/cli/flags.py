"""Act on the parsed flags: read FILE, interpret the problem, and check the output paths."""

import os
import re
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from typing import Any, TextIO

from bnp.cli.terminal import tell
from bnp.files.atomic import check_writable, is_stream
from bnp.files.dialect import DIALECT, READING, SELECTION
from bnp.files.links import read_links
from bnp.files.points import Points, read_points
from bnp.inputs.data import budget_for_share
from bnp.plots import check_figure_path

_ROWS = re.compile(r"\brow \d+|\brows \d+ and \d+")
# The flags that name files, by their names in the parsed arguments.
_INPUTS = ("file", "given_labels", "weights", "outlier_costs", "init", "links")
_OUTPUTS = {"output": "-o", "labels": "--labels", "plot": "--plot"}
_NOT_TEXT = (".xlsx", ".xls", ".ods", ".npy", ".npz", ".gz", ".zip", ".json", ".parquet", ".mat")


def read_input(arguments: Namespace, **labels: Any) -> Points:
    """Read FILE, and print the notices. The keywords are those of `select_points` for labels."""
    flags = vars(arguments)
    _center(arguments, arguments.metric or "sqeuclidean")  # a large file takes long to read
    announce_input(arguments)
    options = {name: flags[name] for name in ("metric", *READING)}
    points = read_points(arguments.file, **options, **labels)
    tell_notices(arguments, points)
    return points


def model_of(arguments: Namespace, points: Points) -> dict[str, Any]:
    """The keywords that say what a clustering costs, and which rules it obeys."""
    return {
        "weights": points.weights,
        "outlier_costs": points.outlier_costs,
        "center": _center(arguments, points.metric),
        "metric": points.metric,
        **rules_of(arguments, points),
    }


def rules_of(arguments: Namespace, points: Points) -> dict[str, Any]:
    sizes = {"min_size": arguments.min_size, "max_size": arguments.max_size}
    rules = {name: size for name, size in sizes.items() if size is not None}
    if arguments.links is None:
        return rules
    return rules | read_links(arguments.links, len(points.table), points.rows)


def _center(arguments: Namespace, metric: str) -> str:
    center = arguments.center or ("medoid" if metric == "precomputed" else "mean")
    if center == "mean" and metric != "sqeuclidean":
        reason = "a mean is the best centre only under squared Euclidean distance"
        raise ValueError(f"--metric {metric} needs --center medoid, since {reason}")
    return center


def n_clusters_of(arguments: Namespace, points: Points) -> Any:
    """What -k says, or else a graph's own number of medians."""
    if arguments.n_clusters is not None:
        return arguments.n_clusters
    if points.n_medians is None:
        hint = f"see bnp {arguments.command} --help"
        raise ValueError(f"the following arguments are required: -k/--n-clusters ({hint})")
    if not arguments.quiet:
        tell(f"note: took K = {points.n_medians} from the graph's first line; -k sets another")
    return points.n_medians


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
    """Renumber the rows in the library's errors, which do not count the dropped rows."""
    try:
        yield
    except ValueError as error:
        rows = {str(point): str(row) for point, row in enumerate(points.rows.tolist())}

        def renumbered(phrase: re.Match[str]) -> str:
            return re.sub(r"\d+", lambda row: rows.get(row[0], row[0]), phrase[0])

        raise ValueError(_ROWS.sub(renumbered, str(error))) from None


def budget_of(arguments: Namespace) -> dict[str, float]:
    if not arguments.n_outliers.endswith("%"):
        return {"n_outliers": _number("-m", arguments.n_outliers)}
    if arguments.trim is not None:
        raise ValueError("give -m or --trim, not both")
    return {"trim": _share(arguments.n_outliers)}


def table_axes(arguments: Namespace, points: Points) -> dict[str, Any]:
    def budget(text: str) -> float:
        if not text.endswith("%"):
            return _number("-m", text)
        return budget_for_share(_share(text), len(points.X), points.outlier_costs)

    budgets = [budget(text) for text in arguments.max_outliers.rstrip(",").split(",")]
    if "," not in arguments.max_outliers and arguments.max_outliers.endswith("%"):
        budgets[0] //= 1
    counts = str(n_clusters_of(arguments, points)).split(",")
    return {
        "n_clusters": [_number("-k", text) for text in counts],
        "max_outliers": budgets if "," in arguments.max_outliers else budgets[0],
    }


def _number(flag: str, text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        raise ValueError(f"{flag} needs a number, not {text!r}") from None
    return int(number) if number.is_integer() else number


def _share(text: str) -> float:
    percent = _number("-m", text.removesuffix("%"))
    if not 0 <= percent < 100:
        raise ValueError(f"-m must be at least 0% and below 100%, not {text}")
    return float(Decimal(repr(percent)) / 100)


def check_outputs(arguments: Namespace) -> None:
    """Check that each output can be written, and overwrites no input and no other output."""
    flags = vars(arguments)
    inputs = [flags[name] for name in _INPUTS if flags.get(name) is not None]
    taken = {_identity(path): f"the input {path}" for path in inputs if path != "-"}
    if "-" in inputs:
        taken[_identity_of_stream(sys.stdin)] = "the file on standard input"
    printed_to = _identity_of_stream(sys.stdout)
    for name, flag in _OUTPUTS.items():
        if (path := flags.get(name)) is None:
            continue
        _check_name(flag, path)
        check_writable(path)
        identity = _identity(path)
        if identity == printed_to and (flags.get("json") or not is_stream(path)):
            raise ValueError(f"{flag} {path} is standard output, which is for the result")
        if identity in taken and not is_stream(path):
            raise ValueError(f"{flag} {path} would overwrite {taken[identity]}")
        taken[identity] = f"the file of {flag}"


def _check_name(flag: str, path: str) -> None:
    if path in ("", "-"):
        raise ValueError(f"{flag} needs the name of a file")
    if flag == "--labels" and Path(path).suffix.lower() in _NOT_TEXT:
        raise ValueError(f"--labels writes text; name a .csv or .tsv file, not {path}")
    if flag == "--plot":
        check_figure_path(path)


def _identity(path: str) -> object:
    """A key that is the same for every name of a file, even a link or a file to be created."""
    try:
        status = Path(path).stat()
    except OSError:
        return os.path.normcase(os.path.realpath(path))
    return status.st_dev, status.st_ino


def _identity_of_stream(stream: TextIO | None) -> object:
    try:
        status = os.fstat(stream.fileno()) if stream else None
    except (OSError, ValueError):
        return None
    return status and (status.st_dev, status.st_ino)
