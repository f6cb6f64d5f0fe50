"""From parsed flags to a library call."""

import logging
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from typing import Any

import bnp
from bnp.cli import INTERRUPTED, render
from bnp.files.points import read_points, read_side_file
from bnp.inputs.data import budget_for_share

_SAME_AS_KEYWORDS = (
    *("trim", "center", "method", "pricer", "master", "branching"),
    *("gap", "time_limit", "node_limit", "seed"),
)


def run_command(arguments: Namespace) -> int:
    output, was_interrupted = _run(arguments)
    print(output)
    return INTERRUPTED if was_interrupted else 0


def _run(arguments: Namespace) -> tuple[str, bool]:
    """The text to print, and whether Ctrl-C cut the run short."""
    flags = vars(arguments)
    keywords = {name: flags[name] for name in _SAME_AS_KEYWORDS if flags.get(name) is not None}
    keywords |= _read_files(arguments)
    keywords["verbose"] = not arguments.quiet and (arguments.verbose or sys.stderr.isatty())

    with _showing_notices(not arguments.quiet):
        if arguments.command == "tradeoff":
            table = bnp.tradeoff(**keywords, **_table_axes(arguments, keywords))
            text = render.table_json(table) if arguments.json else render.table_text(table)
            return text, bnp.Status.INTERRUPTED in table.status.tolist()

        keywords |= {"n_clusters": arguments.n_clusters, **_budget(arguments)}
        if arguments.command == "bound":
            bound = bnp.lower_bound(**keywords)
            text = render.as_json(bound) if arguments.json else render.bound_text(bound)
            return text, bound.interrupted
        result = bnp.solve(**keywords)
        text = render.as_json(result) if arguments.json else render.result_text(result)
        return text, result.status == bnp.Status.INTERRUPTED


def _read_files(arguments: Namespace) -> dict[str, Any]:
    flags = ("columns", "weights", "outlier_costs", "header", "decimal_comma")
    points = read_points(arguments.file, **{flag: getattr(arguments, flag) for flag in flags})
    arrays = {"X": points.X, "weights": points.weights, "outlier_costs": points.outlier_costs}
    if getattr(arguments, "init", None) is not None:
        arrays["init"] = read_side_file(arguments.init, len(points.X), arguments.decimal_comma)
    return arrays


def _budget(arguments: Namespace) -> dict[str, float]:
    if not arguments.n_outliers.endswith("%"):
        return {"n_outliers": _number("-m", arguments.n_outliers)}
    if arguments.trim is not None:
        raise ValueError("give -m or --trim, not both")
    return {"trim": _share(arguments.n_outliers)}


def _table_axes(arguments: Namespace, arrays: dict[str, Any]) -> dict[str, Any]:
    def budget(text: str) -> float:
        if not text.endswith("%"):
            return _number("-m", text)
        return budget_for_share(_share(text), len(arrays["X"]), arrays.get("outlier_costs"))

    budgets = [budget(text) for text in arguments.max_outliers.rstrip(",").split(",")]
    if "," not in arguments.max_outliers and arguments.max_outliers.endswith("%"):
        budgets[0] //= 1
    return {
        "n_clusters": [_number("-k", text) for text in arguments.n_clusters.split(",")],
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


@contextmanager
def _showing_notices(wanted: bool) -> Iterator[None]:
    """Print what the library logs: the notice of one-time compilation."""
    logger, handler = logging.getLogger("bnp"), logging.StreamHandler()
    level = logger.level
    logger.setLevel(logging.INFO if wanted else logging.WARNING)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
