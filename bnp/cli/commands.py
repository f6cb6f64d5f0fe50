"""From parsed flags to a library call."""

import logging
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from typing import Any

import bnp
from bnp.cli import render
from bnp.files import Table, read_table
from bnp.inputs.data import budget_for_share
from pricing.kernels import Floats

_SAME_AS_KEYWORDS = (
    *("trim", "center", "method", "pricer", "master", "branching"),
    *("gap", "time_limit", "node_limit", "seed"),
)


def run_command(arguments: Namespace) -> tuple[str, bool]:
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
    table = read_table(
        arguments.file, header=arguments.header, decimal_comma=arguments.decimal_comma
    )
    arrays, columns = {}, list(range(table.n_columns))
    for name in ("weights", "outlier_costs"):
        if (source := getattr(arguments, name)) is not None:
            arrays[name], column = _per_point(name, source, table, arguments.decimal_comma)
            columns = [other for other in columns if other != column]
    if arguments.columns is not None:
        columns = [table.index(column) for column in arguments.columns.split(",")]
    arrays["X"] = table.numbers(columns)
    if getattr(arguments, "init", None) is not None:
        arrays["init"] = _read_side_file(arguments.init, len(table), arguments.decimal_comma)
    return arrays


def _per_point(name: str, source: str, table: Table, comma: bool) -> tuple[Floats, int | None]:
    """The values in a column of the table, with that column; or those in another file."""
    try:
        column = table.index(source)
    except ValueError as error:
        if not Path(source).exists():
            raise ValueError(f"--{name.replace('_', '-')} is no file, and {error}") from None
        return _read_side_file(source, len(table), comma), None
    return table.numbers([column])[:, 0], column


def _read_side_file(path: str, n_points: int, decimal_comma: bool) -> Floats:
    """Weights, costs, labels or centres. A row for each point settles whether there is a header."""
    for header in (False, True, None):
        try:
            table = read_table(path, header=header, decimal_comma=decimal_comma)
            values = table.numbers(range(table.n_columns))
        except ValueError:
            if header is None:
                raise
        else:
            if values.shape == (n_points, 1):
                return values[:, 0]
    return values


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
