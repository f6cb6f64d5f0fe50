"""Results as JSON, for programs. Rows are those of the input, dropped ones included."""

import json
from dataclasses import asdict, fields
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from bnp.files.points import Points
from bnp.result import Bound, Result

if TYPE_CHECKING:
    from bnp.assessment import Assessment

FORMAT_VERSION = 1


def of_result(result: Result, points: Points) -> str:
    return _dump(result_fields(result, points), points)


def of_assessment(assessment: "Assessment", points: Points) -> str:
    found = {field.name: getattr(assessment, field.name) for field in fields(assessment)}
    better = assessment.better and result_fields(assessment.better, points)
    return _dump(found | {"better": better, "stats": asdict(assessment.stats)}, points)


def of_bound(bound: Bound, points: Points) -> str:
    return _dump(asdict(bound) | {"pi": _by_input_row(bound.pi, points)}, points)


def of_table(table: np.recarray, points: Points) -> str:
    names = table.dtype.names or ()
    return _dump({"rows": [dict(zip(names, row, strict=True)) for row in table.tolist()]}, points)


def result_fields(result: Result, points: Points) -> dict[str, Any]:
    return asdict(result) | {
        "labels": _by_input_row(result.labels, points),
        "outliers": points.rows[result.outliers],
        "medoids": None if result.medoids is None else points.rows[result.medoids],
    }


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


def _dump(answer: dict[str, Any], points: Points) -> str:
    document = {"format_version": FORMAT_VERSION, **answer, **input_fields(points)}
    return json.dumps(document, default=lambda array: array.tolist(), allow_nan=False)
