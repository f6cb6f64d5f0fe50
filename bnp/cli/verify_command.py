"""The handler of `bnp verify`, which reads FILE again as it was read for `bnp solve`."""

import os
from argparse import Namespace
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, replace
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import bnp
from bnp.certificates.entries import Entry
from bnp.certificates.schema import numbers_of, read_statement
from bnp.certificates.storage import as_json, other_fields
from bnp.cli.flags import (
    announce_input,
    counting_rows_as_input,
    reading_options,
    rules_of,
    tell_notices,
)
from bnp.cli.terminal import FAILED, INTERRUPTED, showing_log, tell
from bnp.files.dialect import (
    COLUMN_LISTS,
    DIALECT,
    READING,
    SIDE_FILES,
    SWITCHES,
    Dialect,
    LegacyDialect,
)
from bnp.files.points import Points, select_points, wants_matrix
from bnp.files.reader import parse_table
from bnp.files.source import load
from bnp.files.table import Table
from bnp.inputs.data import read_data
from bnp.inputs.rows import prepare


def verify(arguments: Namespace) -> int:
    if arguments.result == arguments.file == "-":
        raise ValueError("RESULT and FILE cannot both be standard input")
    result = bnp.load(arguments.result)
    saved = Entry(other_fields(result))
    points = _read_again(arguments, saved)
    rules = rules_of(arguments, points)
    with showing_log(not arguments.quiet), counting_rows_as_input(points):
        verdict = bnp.verify(
            result,
            points.X,
            weights=points.weights,
            outlier_costs=points.outlier_costs,
            metric=arguments.metric or points.metric,
            **rules,
            time_limit=arguments.time_limit,
            threads=arguments.threads,
        )
    if not verdict.failed:
        verdict = replace(verdict, failed=_faults_about_input(saved, points))
    print(as_json({"ok": verdict.ok, **asdict(verdict)}) if arguments.json else verdict)
    return 0 if verdict.ok else INTERRUPTED if verdict.interrupted else FAILED


def _faults_about_input(saved: Entry, points: Points) -> tuple[str, ...]:
    """Check the saved dropped rows and scaling, as far as this FILE allows."""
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


def _read_again(arguments: Namespace, saved: Entry) -> Points:
    """The reading that gives the numbers that were solved; failing that, the first that works."""
    statement = saved.get("problem").optional(read_statement)
    metric = statement.metric if statement else arguments.metric
    try:
        stored = _stored_options(saved)
    except ValueError as error:
        raise ValueError(f"{arguments.result}: {error}") from None
    announce_input(arguments)
    source, data = load(arguments.file)
    table_in = cache(lambda dialect: parse_table(source, data, dialect))

    given, readings, errors = reading_options(arguments), [], []
    if metric == "precomputed" and saved.get("reading").value is None:
        stored.pop("columns", None)  # the library saves the names of a matrix as its columns
    for kind, variation in product((Dialect, LegacyDialect), _variations(stored)):
        options = variation | given
        try:
            dialect = {name: options.pop(name, None) for name in DIALECT}
            table = table_in(kind(is_matrix=wants_matrix(metric), **dialect))
            for name in SIDE_FILES:
                if name in options and name not in given:
                    options[name] = _side_source(name, options[name], table, arguments)
            points = select_points(table, metric=metric, **options)
        except ValueError as error:
            errors.append(error)
            continue
        is_same = statement is None or _checksums(points) == statement.checksums
        if is_same and not _faults_about_input(saved, points):
            readings = [points]
            if kind.is_legacy and not arguments.quiet:
                tell("note: read FILE as an old release did, since RESULT is about those numbers")
            break
        if not kind.is_legacy:
            readings.insert(0 if is_same else len(readings), points)
    if not readings:
        hint = f" (with the reading options in {arguments.result}; flags override them)"
        raise ValueError(f"{errors[0]}{hint if saved.get('reading').value else ''}")
    tell_notices(arguments, readings[0])
    return readings[0]


def _stored_options(saved: Entry) -> dict[str, Any]:
    reading = saved.get("reading")
    if reading.value is None:  # the library and --json save only these fields
        columns = saved.get("columns").optional(Entry.items)
        return {
            "columns": columns and [name.text() for name in columns],
            "standardize": saved.get("scaling").value is not None,
            "drop_missing": bool(len(saved.get("dropped_rows", []).wholes())),
        }
    return {
        name: reading[name].flag() if name in SWITCHES else reading[name].text()
        for name in READING
        if reading.get(name).value is not None
    }


def _variations(stored: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """The same data in another format needs none of the old dialect, and may have no names."""
    seen = []
    for left_out in (), DIALECT, (*DIALECT, *COLUMN_LISTS):
        if (options := {n: v for n, v in stored.items() if n not in left_out}) not in seen:
            seen.append(options)
            yield options


def _side_source(name: str, source: str, table: Table, arguments: Namespace) -> str:
    """A column, or else a plain file: where it was, or now beside the data or the result."""
    with suppress(ValueError):
        table.index(source)
        return source
    beside = [Path(path).parent / Path(source).name for path in (arguments.file, arguments.result)]
    for path in source, *map(str, beside):
        # A pipe or a device named by someone else's file could block for ever.
        if source != "-" and os.path.isfile(path):  # noqa: PTH113
            return path
    flag = f"--{name.replace('_', '-')}"
    raise ValueError(f"{flag} {source[:200]} is neither a column of {table.source} nor a file")


def _checksums(points: Points) -> dict[str, str | None] | None:
    with suppress(ValueError):
        rows = prepare(points.X, points.metric)
        data = read_data(rows, points.weights, points.outlier_costs, "medoid", points.metric)
        return numbers_of(data).checksums()
    return None
