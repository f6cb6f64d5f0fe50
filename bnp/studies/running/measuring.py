"""Do one run in this process, with compilation and loading kept out of its time."""

import gc
from contextlib import suppress
from dataclasses import asdict, replace

import numpy as np
from numba.core import event
from threadpoolctl import threadpool_limits

import bnp
from bnp.studies.running.memory import PeakMemory
from bnp.studies.task import Dataset, Record, Settings, Task

# A run is repeated if loading kernels took more than this share of its time.
_TOLERATED_LOADING = 0.01
_PARTS = ("center", "method", "pricer", "master", "branching", "threads")
_warm_kinds: set[object] = set()


def warm_up(dataset: Dataset, task: Task, options: Settings) -> bool:
    """Solve a tiny problem of the same kind, once. Returns whether that had to compile."""
    dimension = min(dataset.X.shape[1], 3)
    weighted, priced = dataset.weights is not None, dataset.outlier_costs is not None
    kind = dimension, weighted, priced, *map(options.get, _PARTS)
    if kind in _warm_kinds:
        return False
    _warm_kinds.add(kind)
    gc.freeze()  # or each run's collection would search all that the libraries hold
    # Its root has a gap, so branching is reached too.
    values = np.array([0, 10, 10.1, 20, 20.1, 50, 50.1])
    uneven = 1 + np.arange(len(values)) / 100
    tiny = Dataset(
        np.tile(values[:, None], dimension),
        uneven if weighted else None,
        uneven if priced else None,
    )
    brief = {"time_limit": 1, "verbose": False, "n_init": 1}
    options = {key: brief.get(key, value) for key, value in options.items()}
    with suppress(ValueError):  # the real run decides whether its options are refused
        record = _solve(tiny, replace(task, n_clusters=2, n_outliers=2, init=None), options)
        return bool(record["stats"].get("compile_seconds"))
    return False


def measure(dataset: Dataset, task: Task, options: Settings) -> Record:
    """The result and statistics, with the peak memory."""
    record, loading = _attempt(dataset, task, options)
    # Numba loads each kernel on first use, and a tiny problem cannot reach them all.
    if loading > _TOLERATED_LOADING * record["stats"]["seconds"]:
        del record
        record, _ = _attempt(dataset, task, options)
    return record


def _attempt(dataset: Dataset, task: Task, options: Settings) -> tuple[Record, float]:
    loading: list[float] = []
    memory = PeakMemory()
    with event.install_timer("numba:compiler_lock", loading.append):
        record = _solve(dataset, task, options)
    record["stats"]["peak_memory_mb"] = memory.megabytes()
    return record, sum(loading)


def _solve(dataset: Dataset, task: Task, options: Settings) -> Record:
    if task.is_baseline:
        # Imported here, so that scikit-learn weighs only on the studies that ask for it.
        from bnp.studies.running.baseline import run_baseline

        return run_baseline(dataset, task, options)
    arrays: Settings = {"weights": dataset.weights, "outlier_costs": dataset.outlier_costs}
    keywords: Settings = options | arrays | {"init": task.init}
    with threadpool_limits(options["threads"]):
        result = bnp.solve(dataset.X, task.n_clusters, task.n_outliers, **keywords)
    names = "objective", "lower_bound", "gap", "message", "labels", "centers", "medoids"
    fields = {"status": str(result.status)} | {name: getattr(result, name) for name in names}
    return {"result": fields, "stats": asdict(result.stats)}
