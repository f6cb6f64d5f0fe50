"""Results as JSON, for programs. Rows are those of the input, dropped ones included."""

from dataclasses import asdict, fields
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from bnp.certificates.storage import as_json, result_fields
from bnp.files.points import Points
from bnp.result import Bound, Result

if TYPE_CHECKING:
    from bnp.api.certify import Assessment


def of_result(result: Result, points: Points) -> str:
    return _dump(result_fields(result, points.dropped_rows), points)


def of_assessment(assessment: "Assessment", points: Points) -> str:
    found = {field.name: getattr(assessment, field.name) for field in fields(assessment)}
    better = assessment.better and result_fields(assessment.better, points.dropped_rows)
    return _dump(found | {"better": better, "stats": asdict(assessment.stats)}, points)


def of_bound(bound: Bound, points: Points) -> str:
    return _dump(asdict(bound) | {"pi": _by_input_row(bound.pi, points)}, points)


def of_table(table: np.recarray, points: Points) -> str:
    names = table.dtype.names or ()
    return _dump({"rows": [dict(zip(names, row, strict=True)) for row in table.tolist()]}, points)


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
    return as_json(answer | input_fields(points))
