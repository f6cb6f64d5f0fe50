"""Results as text and as JSON. Row numbers are those of the input, dropped rows included."""

import math
import shutil
import sys
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, fields
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from bnp.certificates.storage import as_json, result_fields
from bnp.files.points import Points
from bnp.result import Bound, Result, Stats, Status
from bnp.wording import counted, listed, printable

if TYPE_CHECKING:
    from bnp.api.certify import Assessment

_MOST_LISTED = 20
_MOST_COORDINATES = 8


def result_as_text(result: Result, points: Points, **model: Any) -> str:
    summary = [
        ("status", result.status),
        ("objective", f"{result.objective:.10g}"),
        ("lower bound", f"{result.lower_bound:.10g}"),
        ("gap", f"{result.gap:.2g}"),
        *[("why open", result.message)] * bool(result.message),
        ("effort", _effort(result.stats)),
        *_input(points, model),
        *_outliers(result, points),
    ]
    return f"{_facts(summary)}\n\n{_clusters(result, points)}"


def assessment_as_text(assessment: "Assessment", points: Points, **model: Any) -> str:
    better = assessment.better
    summary = [
        ("verdict", _verdict(assessment)),
        ("labels", f"K = {assessment.n_clusters}, M = {assessment.n_outliers:.12g}"),
        ("objective", f"{assessment.objective:.10g}"),
        ("lower bound", f"{assessment.lower_bound:.10g}"),
        ("gap", f"{assessment.gap:.2g}"),
        ("search", assessment.search_status),
        *[("why open", assessment.message)] * bool(assessment.message),
        ("effort", _effort(assessment.stats)),
        *_input(points, model),
    ]
    if better is None:
        return _facts(summary)
    found = [("better cost", f"{better.objective:.10g}"), *_outliers(better, points)]
    return f"{_facts(summary)}\n\n{_facts(found)}\n\n{_clusters(better, points)}"


def bound_as_text(bound: Bound, points: Points, **model: Any) -> str:
    return _facts(
        [
            ("lower bound", f"{bound.value:.10g}"),
            ("converged", "yes" if bound.converged else "no"),
            ("lambda", f"{bound.lam:.10g}"),
            ("sigma", f"{bound.sigma:.10g}"),
            ("effort", _effort(bound.stats)),
            *_input(points, model),
        ]
    )


def table_as_text(table: np.recarray) -> str:
    rows = [
        (str(k), str(m), f"{objective:.10g}", f"{bound:.10g}", status)
        for k, m, objective, bound, status in table.tolist()
    ]
    return _aligned([table.dtype.names or (), *rows])


def setting(points: Points, model: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The columns that were used, and any metric or rules among the keywords of `model`."""
    names = printable(listed(points.columns, _MOST_LISTED))
    ends = {"min_size": "at least", "max_size": "at most"}
    sizes = [f"{end} {model[key]}" for key, end in ends.items() if key in model]
    kinds = {"must_link": "must-link", "cannot_link": "cannot-link"}
    links = [f"{len(model[key])} {kind}" for key, kind in kinds.items() if key in model]
    facts = {
        "columns": "" if points.is_matrix else names + " (standardized)" * bool(points.scaling),
        "metric": points.metric * (points.metric != "sqeuclidean"),
        "sizes": " and ".join(sizes),
        "links": ", ".join(links),
    }
    return [(name, value) for name, value in facts.items() if value]


def _input(points: Points, model: Mapping[str, Any]) -> list[tuple[str, str]]:
    n_dropped = len(points.table) - len(points.X)
    count = f"{len(points.X)}" + f" ({n_dropped} more dropped)" * bool(n_dropped)
    return [("points", count), *setting(points, model)]


def _verdict(assessment: "Assessment") -> str:
    if assessment.is_optimal:
        return "optimal"
    most = f"{100 * assessment.gap:.3g}%"
    if assessment.better is None:
        return f"not proved: nothing better was found, but up to {most} might be saved"
    saving = f"{100 * (1 - assessment.better.objective / assessment.objective):.3g}%"
    if assessment.search_status == Status.OPTIMAL:
        return f"not optimal: the best clustering costs {saving} less"
    return f"not optimal: a clustering costs {saving} less, and up to {most} might be saved"


def _outliers(result: Result, points: Points) -> list[tuple[str, str]]:
    first = points.rows[result.outliers[: _MOST_LISTED + 1]]
    rows = _shortened([str(row) for row in first], _MOST_LISTED)
    facts = [("outliers", f"{len(result.outliers)}" + f" (rows, from 0: {rows})" * bool(rows))]
    if names := _row_names(result.outliers, points):
        facts.append(("their names", listed(names, _MOST_LISTED)))
    return facts


def _row_names(rows: Iterable[int], points: Points) -> list[str]:
    return [printable(points.row_names[row]) for row in rows] if points.row_names else []


def _clusters(result: Result, points: Points) -> str:
    undo = points.scaling.undo if points.scaling else np.asarray
    center = "center (in the file's units)" if points.scaling else "center"
    clusters: dict[str, Iterable[str]] = {
        "cluster": map(str, range(len(result.centers))),
        "size": map(str, np.bincount(result.labels + 1)[1:]),
    }
    if not points.is_matrix:
        clusters[center] = map(_coordinates, undo(result.centers))
    if result.medoids is not None:
        clusters["medoid row"] = map(str, points.rows[result.medoids])
        if names := _row_names(result.medoids, points):
            clusters["medoid node" if points.table.name(0) == "node" else "medoid name"] = names
    if result.ranges is not None:
        clusters["range"] = (f"{low:.12g} to {high:.12g}" for low, high in undo(result.ranges))
    return _aligned([tuple(clusters), *zip(*clusters.values(), strict=True)])


def _effort(stats: Stats) -> str:
    parts = [f"{stats.seconds:.2f} s", f"method {stats.method}"]
    if stats.master:
        parts += [f"{stats.master} master", f"{stats.pricer} pricer"]
    if stats.nodes:
        parts.append(counted(stats.nodes, "node"))
    return ", ".join(parts)


def _coordinates(centre: Iterable[float]) -> str:
    values = list(centre)
    digits = 12 if len(values) == 1 else 6  # a timestamp needs them
    return _shortened([f"{value:.{digits}g}" for value in values], _MOST_COORDINATES)


def _shortened(words: list[str], most: int) -> str:
    return " ".join(words[:most] + ["..."] * (len(words) > most))


def _facts(rows: Sequence[tuple[str, str]]) -> str:
    """Names and values. On a terminal, a long value wraps within its own column."""
    if not sys.stdout.isatty():
        return _aligned(rows)
    room = max(shutil.get_terminal_size().columns - max(len(name) for name, _ in rows) - 2, 20)
    wrapped = ((name, textwrap.wrap(value, room)) for name, value in rows)
    return _aligned(
        [("" if n else name, line) for name, lines in wrapped for n, line in enumerate(lines)]
    )


def _aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def result_as_json(result: Result, points: Points) -> str:
    return _json_with_input(result_fields(result, points.dropped_rows), points)


def assessment_as_json(assessment: "Assessment", points: Points) -> str:
    found = {field.name: getattr(assessment, field.name) for field in fields(assessment)}
    better = assessment.better and result_fields(assessment.better, points.dropped_rows)
    return _json_with_input(found | {"better": better, "stats": asdict(assessment.stats)}, points)


def bound_as_json(bound: Bound, points: Points) -> str:
    return _json_with_input(asdict(bound) | {"pi": _by_input_row(bound.pi, points)}, points)


def table_as_json(table: np.recarray, points: Points) -> str:
    """JSON has no infinity, so an entry without a clustering has None."""
    names = table.dtype.names or ()
    rows = ([None if value == math.inf else value for value in row] for row in table.tolist())
    return _json_with_input({"rows": [dict(zip(names, row, strict=True)) for row in rows]}, points)


def input_fields(points: Points) -> dict[str, Any]:
    return {
        "columns": points.columns,
        "dropped_rows": points.dropped_rows,
        "scaling": points.scaling and asdict(points.scaling),
        "notices": points.notices,
    }


def _by_input_row(values: NDArray[Any], points: Points) -> NDArray[Any]:
    """None stands in for each dropped row."""
    spread = np.full(len(points.table), None)
    spread[points.rows] = values
    return spread


def _json_with_input(answer: dict[str, Any], points: Points) -> str:
    return as_json(answer | input_fields(points))
