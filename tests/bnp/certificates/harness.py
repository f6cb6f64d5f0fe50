"""Solved instances as the JSON that they save, for tests to tamper with."""

import copy
import json
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

import bnp

SAMPLES = Path(__file__).parent / "samples"
# Its root leaves a gap, in any dimension.
LINE = np.array([0, 10, 10.1, 20, 20.1, 50, 50.1])
PLANE = np.column_stack([LINE, [0, 1, 0, 1, 0, 2, 0]])
CLOUD = np.random.default_rng(3).normal(size=(30, 2))
# Asymmetric costs of about the same size leave a wide gap at the root.
ROUND_TRIP = np.random.default_rng(1).uniform(1, 9, (25, 25)) * (1 - np.eye(25))
BY_MATRIX = {"center": "medoid", "metric": "precomputed"}
RUNS = {
    "root": (CLOUD, {"n_clusters": 2, "n_outliers": 0}),
    "ryan-foster": (PLANE, {"branching": "ryan-foster"}),
    "region": (CLOUD, {"n_clusters": 3, "n_outliers": 3, "branching": "region"}),
    "node limit": (PLANE, {"branching": "ryan-foster", "node_limit": 2}),
    "sdp": (CLOUD, {"n_clusters": 3, "n_outliers": 3, "method": "sdp"}),
    "medoids": (PLANE, {"center": "medoid"}),
    "matrix": (ROUND_TRIP, {"n_clusters": 3, "n_outliers": 0, **BY_MATRIX}),
    "rules": (CLOUD, {"min_size": 14, "must_link": [(0, 1)], "cannot_link": [(2, 4)]}),
    "rules by sdp": (CLOUD, {"min_size": 13, "max_size": 14, "method": "sdp"}),
    "dp": (LINE, {}),
}


def saved(result):
    with tempfile.TemporaryDirectory() as folder:
        result.save(Path(folder, "result.json"))
        return json.loads(Path(folder, "result.json").read_text())


def verified(file, points, **keywords):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "result.json").write_text(json.dumps(file))
        return bnp.verify(Path(folder, "result.json"), points, **keywords)


@cache
def _run(name):
    points, options = RUNS[name]
    return saved(bnp.solve(points, **{"n_clusters": 2, "n_outliers": 2} | options))


def run(name):
    """A fresh copy of a run's file, and its points."""
    return copy.deepcopy(_run(name)), RUNS[name][0]


def subjects(lines):
    return [line.partition(":")[0] for line in lines]


def data_of(options):
    return {name: options.get(name) for name in ("weights", "outlier_costs")}


def claim_bound(file, bound):
    """Change the bound, and the gap and status with it, so that only the proof can object."""
    gap = max(file["objective"] - bound, 0) / file["objective"]
    status = "optimal" if gap <= file["problem"]["gap"] else "feasible"
    file |= {"lower_bound": bound, "gap": gap, "status": status}


def places(value, path=()):
    """The path to everything inside a JSON value, taking only the first few of a list."""
    inside = value.items() if isinstance(value, dict) else []
    for key, item in enumerate(value[:3]) if isinstance(value, list) else inside:
        yield (*path, key)
        yield from places(item, (*path, key))


def put(file, path, value):
    for key in path[:-1]:
        file = file[key]
    file[path[-1]] = value
