"""Results as text for people, and as JSON for programs."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import asdict

import numpy as np

from bnp.result import Bound, Result, Stats

FORMAT_VERSION = 1
_MOST_LISTED = 20
_MOST_COORDINATES = 8


def as_json(result: Result | Bound) -> str:
    return _dump(asdict(result))


def table_json(table: np.recarray) -> str:
    names = table.dtype.names or ()
    return _dump({"rows": [dict(zip(names, row, strict=True)) for row in table.tolist()]})


def result_text(result: Result) -> str:
    outliers = _shortened([str(row) for row in result.outliers], _MOST_LISTED)
    summary = [
        ("status", result.status),
        ("objective", f"{result.objective:.10g}"),
        ("lower bound", f"{result.lower_bound:.10g}"),
        ("gap", f"{result.gap:.2g}"),
        ("effort", _effort(result.stats)),
        ("outliers", f"{len(result.outliers)}" + f" (rows, from 0: {outliers})" * bool(outliers)),
    ]
    clusters: dict[str, Iterable[str]] = {
        "cluster": map(str, range(len(result.centers))),
        "size": map(str, np.bincount(result.labels + 1)[1:]),
        "center": map(_coordinates, result.centers),
    }
    if result.medoids is not None:
        clusters["medoid row"] = map(str, result.medoids)
    if result.ranges is not None:
        clusters["range"] = (f"{low:.12g} to {high:.12g}" for low, high in result.ranges)
    rows = [tuple(clusters), *zip(*clusters.values(), strict=True)]
    return f"{_aligned(summary)}\n\n{_aligned(rows)}"


def bound_text(bound: Bound) -> str:
    return _aligned(
        [
            ("lower bound", f"{bound.value:.10g}"),
            ("converged", "yes" if bound.converged else "no"),
            ("lambda", f"{bound.lam:.10g}"),
            ("sigma", f"{bound.sigma:.10g}"),
            ("effort", _effort(bound.stats)),
        ]
    )


def table_text(table: np.recarray) -> str:
    rows = [
        (str(k), str(m), f"{objective:.10g}", f"{bound:.10g}", status)
        for k, m, objective, bound, status in table.tolist()
    ]
    return _aligned([table.dtype.names or (), *rows])


def _dump(fields: dict[str, object]) -> str:
    document = {"format_version": FORMAT_VERSION, **fields}
    return json.dumps(document, default=lambda array: array.tolist(), allow_nan=False)


def _effort(stats: Stats) -> str:
    parts = [f"{stats.seconds:.2f} s", f"method {stats.method}"]
    if stats.master:
        parts += [f"{stats.master} master", f"{stats.pricer} pricer"]
    if stats.nodes:
        parts.append(f"{stats.nodes} node{'s' * (stats.nodes > 1)}")
    return ", ".join(parts)


def _coordinates(centre: Iterable[float]) -> str:
    values = list(centre)
    digits = 12 if len(values) == 1 else 6  # a timestamp needs them
    return _shortened([f"{value:.{digits}g}" for value in values], _MOST_COORDINATES)


def _shortened(words: list[str], most: int) -> str:
    return " ".join(words[:most] + ["..."] * (len(words) > most))


def _aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
