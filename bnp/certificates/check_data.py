"""Checks that the data as the solver prepares it is what was solved, and true to the raw rows.

The check of the bound works on the prepared data, so it would share a fault in that.
"""

import math
import re

import numpy as np

from bnp.certificates.check_solution import RawProblem
from bnp.certificates.raw import scipy_name
from bnp.certificates.schema import Statement, numbers_of
from bnp.certificates.verdict import Failed, require
from bnp.inputs.data import Data
from bnp.wording import counted

# About the operations that comparing distances may take, and the most rows to measure them from.
_WORK, _MOST_ORIGINS = 10**7, 500
_AGREEMENT = 1e-11
_LONGITUDE_FIRST = re.compile(r"(?!.*lat).*(lon|lng).*\n(?!.*(lon|lng)).*lat.*", re.IGNORECASE)


def same_data(data: Data, statement: Statement | None) -> str:
    size = f"{counted(len(data.points), 'point')} of dimension {data.points.shape[1]}"
    if data.metric == "precomputed":
        size = f"{counted(len(data.points), 'point')} and their distances"
    if data.metric == "haversine" and (names := data.source.names):
        size += f", with the latitude in column {names[0]}"
        require(not _LONGITUDE_FIRST.fullmatch("\n".join(names)), f"{size}, which is a longitude")
    if statement is None:
        return f"{size}; the result has no checksum to compare"
    stated, own = statement.metric, data.metric
    is_same = scipy_name(stated) == scipy_name(own)
    require(is_same, f"it was solved with metric={stated!r}, not {own!r}")
    for name, given in numbers_of(data).checksums().items():
        solved = statement.checksums[name]
        require(given or not solved, f"it was solved with {name}, and none were given")
        require(solved or not given, f"it was solved without {name}")
        which = f"these {size}" if name == "points" else f"these {name}"
        require(given == solved, f"{which} are not the ones that were solved")
    for name, rule in vars(statement.rules).items():
        is_same = rule == getattr(data.rules, name)
        require(is_same, f"it was solved {'with another' if rule else 'without'} {name}")
    return f"{size}, with the checksums of those solved"


def require_faithful(data: Data, raw: RawProblem) -> None:
    """Compare the weights, the outlier costs, and the distances of all pairs or of a sample."""
    problem, rows = data.problem, np.flatnonzero(raw.weights > 0)
    costs = np.ones(len(rows)) if raw.outlier_costs is None else raw.outlier_costs[rows]
    pairs = (data.rows, rows), (problem.weights, raw.weights[rows]), (problem.outlier_costs, costs)
    is_same = all(np.array_equal(*pair) for pair in pairs)
    require(is_same, "the solver's weights or outlier costs are not those of the data")

    rng, n_pairs = np.random.default_rng(0), _WORK // (problem.dimension + 8)
    origins = rng.permutation(len(rows))[: min(math.isqrt(n_pairs) + 1, _MOST_ORIGINS)]
    some = rng.permutation(len(rows))[: n_pairs // len(origins) + 1]
    found = data.measure.between(problem.points[origins], problem.points[some])
    error = data.rounding.error if data.rounding else 0.0
    for origin, own in zip(rows[origins].tolist(), found, strict=True):
        true = raw.rows.distances(rows[some], origin)
        leeway = _AGREEMENT * true + raw.rows.leeway(true) + np.finfo(float).tiny
        leeway += (
            error * (2 * np.sqrt(true) + error) if data.measure.is_squared_euclidean else error
        )
        if not (is_near := np.abs(own - true) <= leeway).all():
            n = is_near.argmin()
            raise Failed(
                f"the solver has {own[n]:.12g} from row {rows[some[n]]} to row {origin}, where the "
                f"data has {true[n]:.12g}"
            )
