"""Cross the instances with the solvers, check each run as `bnp.solve` would, and name it."""

import inspect
import json
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import lru_cache

from bnp.files.links import Links
from bnp.inputs.data import Data, read_data, read_init
from bnp.inputs.rows import prepare
from bnp.inputs.values import as_number, as_whole_number
from bnp.options import read_options
from bnp.problem import Problem
from bnp.solvers.methods import check_method
from bnp.studies.config import (
    BASELINE_DEFAULTS,
    MODEL,
    PAIRS,
    PROBLEM,
    REFERENCES,
    RULES,
    SOLVE_DEFAULTS,
    Config,
    locating_errors,
)
from bnp.studies.datasets import DatasetLoader, source_of
from bnp.studies.task import BASELINE, Dataset, Settings, Task
from pricing.kernels import Floats

_OPTIONS = tuple(inspect.signature(read_options).parameters)[1:]
_PERCENTAGE = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*%\s*")
_SETTLED_ELSEWHERE = ("trim", "weights", "outlier_costs", "callback", *PAIRS)


@dataclass(frozen=True, eq=False)
class PlannedRun:
    """A task on its data, with the names and reference figures that tables show it with."""

    id: str
    dataset: Dataset
    task: Task
    source: Settings
    references: Settings
    instance: str = ""
    solver: str = ""

    def describe(self) -> Settings:
        n_points, dimension = self.dataset.X.shape
        return {
            "run": self.id,
            "instance": self.instance,
            "solver": self.solver,
            "source": self.source,
            "checksum": self.dataset.checksum,
            "n_points": n_points,
            "dimension": dimension,
            "n_clusters": self.task.n_clusters,
            "n_outliers": self.task.n_outliers,
            **({"links": self.task.options["links"]} if self.task.links else {}),
            **self.references,
        }


@dataclass(frozen=True)
class _GridPoint:
    """One point of the grid, before its data is loaded."""

    entry: str
    place: str
    instance: Settings
    solver: Settings
    source: Settings


def plan_runs(config: Config) -> list[PlannedRun]:
    """The runs in the config's order, without repeats."""
    loader = DatasetLoader(config.folder)
    with locating_errors(config.source):
        grid = list(_grid_points(config, loader))
        try:
            runs = [_plan(point, loader) for point in grid]
        finally:
            _checked_data.cache_clear()
        _check_references(grid, runs)
    instances = _name_instances(
        [point.instance.get("name") for point in grid], [point.source for point in grid]
    )
    solvers = _name_solvers(
        [_as_written(point, run) for point, run in zip(grid, runs, strict=True)]
    )
    distinct: dict[tuple[str, str], PlannedRun] = {}
    for run, instance, solver in zip(runs, instances, solvers, strict=True):
        distinct.setdefault((instance, run.id), replace(run, instance=instance, solver=solver))
    return list(distinct.values())


def _grid_points(config: Config, loader: DatasetLoader) -> Iterator[_GridPoint]:
    solvers = [(grid.place, solver) for grid in config.solvers for solver in grid]
    for grid in config.instances:
        for instance in grid:
            for place, solver in solvers:
                with locating_errors(grid.place):
                    for key in instance.keys() & solver.keys() & set(PROBLEM):
                        raise ValueError(f"{key} is also in {place}; give it once")
                    source = source_of(instance, solver)
                    loader.reserve(source)
                stem = instance.get("name") or instance.get("file") or instance["generator"]
                both = f"{grid.place} ({stem})" + f" with {place}" * bool(solver)
                yield _GridPoint(grid.place, both, instance, solver, source)


def _plan(point: _GridPoint, loader: DatasetLoader) -> PlannedRun:
    statement = {
        key: value for key, value in (point.instance | point.solver).items() if key in PROBLEM
    }
    options = {key: value for key, value in point.solver.items() if key not in PROBLEM}
    if "time_limit" in point.instance and options.get("method") != BASELINE:
        options["time_limit"] = point.instance["time_limit"]
    with locating_errors(point.place):
        for key, value in (statement | options).items():
            if isinstance(value, int) and value.bit_length() > 1023:  # no table could hold it
                raise ValueError(f"{key} is too large")
        dataset = loader.load(point.source, statement.get("metric"))
        statement = _defaults_of(dataset) | statement
        options |= {key: statement[key] for key in MODEL if key in statement}
        if options.get("method") == BASELINE:
            _check_baseline(BASELINE_DEFAULTS | options)
        init = None
        if "init" in options:
            n_clusters = _n_clusters_in(statement)
            init = loader.load_init(options["init"], point.source, dataset, n_clusters)
        links = loader.load_links(options["links"], dataset) if "links" in options else {}
        data = _checked_data(dataset, options["center"], options["metric"])
        task = _check_task(data, statement, options, init, links)
        references = {
            key: as_number(key, point.instance[key]) for key in REFERENCES if key in point.instance
        }
    return PlannedRun(task.identity(dataset), dataset, task, point.source, references)


def _defaults_of(dataset: Dataset) -> Settings:
    """A matrix has no means, and a graph states its own K."""
    center = "medoid" if dataset.metric == "precomputed" else "mean"
    own_k = {"n_clusters": dataset.n_medians} if dataset.n_medians else {}
    return {"center": center, "metric": dataset.metric} | own_k


@lru_cache(maxsize=4)
def _checked_data(dataset: Dataset, center: str, metric: str) -> Data:
    return read_data(
        prepare(dataset.X, metric), dataset.weights, dataset.outlier_costs, center, metric
    )


def _as_written(point: _GridPoint, run: PlannedRun) -> Settings:
    """The options that name a solver: defaults count if the config spells them out."""
    options = {key: value for key, value in point.solver.items() if key not in PROBLEM}
    return options | {"method": run.task.options.get("method")}


def _check_references(grid: list[_GridPoint], runs: list[PlannedRun]) -> None:
    """A cost belongs to one problem, so it must not be spread over an axis."""
    problems: dict[str, object] = {}
    for point, run in zip(grid, runs, strict=True):
        task = run.task
        model = [task.options.get(key) for key in MODEL]
        problem = run.dataset.checksum, task.n_clusters, task.n_outliers, model
        if "best_known" in run.references and problems.setdefault(point.entry, problem) != problem:
            raise ValueError(
                f"{point.entry}: best_known is the cost of one problem; give each its own entry"
            )


def _n_clusters_in(statement: Settings) -> int:
    if "n_clusters" not in statement:
        raise ValueError("give n_clusters")
    return as_whole_number("n_clusters", statement["n_clusters"], least=1)


def _check_task(
    data: Data, statement: Settings, options: Settings, init: Floats | None, links: Links
) -> Task:
    """The task with M as a number, and only those options that are not at their defaults."""
    n_clusters = _n_clusters_in(statement)
    if options.keys() & set(RULES):
        given: Settings = options | links
        data = data.under_rules(**{key: given.get(key) for key in ("min_size", "max_size", *PAIRS)})
    problem = data.trimmed(n_clusters, *_budget(statement))
    defaults = SOLVE_DEFAULTS
    if options.get("method") == BASELINE:
        defaults = BASELINE_DEFAULTS | {key: SOLVE_DEFAULTS.get(key) for key in MODEL}
    else:
        read_init(init, data.points, data, problem)
        _check_solver(problem, defaults | options)
    chosen = {key: value for key, value in options.items() if value != defaults.get(key)}
    if chosen.get("time_limit") == math.inf:
        del chosen["time_limit"]
    budget = int(problem.budget) if problem.budget.is_integer() else problem.budget
    return Task(n_clusters, budget, chosen, init, links)


def _budget(statement: Settings) -> tuple[object, object]:
    """The `n_outliers` and `trim` of `bnp.solve`."""
    n_outliers = statement.get("n_outliers", 0)
    if not isinstance(n_outliers, str):
        return n_outliers, statement.get("trim")
    if "trim" in statement:
        raise ValueError("give n_outliers or trim, not both")
    match = _PERCENTAGE.fullmatch(n_outliers)
    if not match or Decimal(match[1]) >= 100:
        raise ValueError(
            'n_outliers must be a number without quotes, or a share below 100% such as "2.5%", '
            f"not {n_outliers!r}"
        )
    return 0, float(Decimal(match[1]) / 100)


def _check_solver(problem: Problem, given: Settings) -> None:
    options = read_options(problem, **{key: given[key] for key in _OPTIONS if key in given})
    check_method(problem, options)


def _check_baseline(given: Settings) -> None:
    fix = "to [solver], or drop the baseline"
    if given["metric"] != "sqeuclidean":
        raise ValueError(f"KMeans cannot honour the metric {given['metric']}; move metric {fix}")
    for key in filter(given.__contains__, RULES):
        raise ValueError(f"KMeans cannot honour {key}; move {key} {fix}")
    if given["center"] != "mean":
        raise ValueError(f"KMeans has no medoids; move center {fix}")
    as_whole_number("n_init", given["n_init"], least=1)
    if as_whole_number("seed", given["seed"]) >= 2**32:
        raise ValueError("the seed of a baseline must be below 2**32")
    if given["threads"] is not None:
        as_whole_number("threads", given["threads"], least=1)


def full_options(task: Task, spare_threads: int | None) -> Settings:
    """The task's options over the defaults. `threads` defaults to `spare_threads`."""
    options = (BASELINE_DEFAULTS if task.is_baseline else SOLVE_DEFAULTS) | task.options
    options["threads"] = options["threads"] or spare_threads
    return {key: value for key, value in options.items() if key not in _SETTLED_ELSEWHERE}


def _name_instances(names: Sequence[str | None], sources: Sequence[Settings]) -> list[str]:
    """The given name, file or generator, with the settings that tell equal names apart."""
    stems = [
        name or source.get("file") or source["generator"]
        for name, source in zip(names, sources, strict=True)
    ]
    by_stem = defaultdict(list)
    for stem, source in zip(stems, sources, strict=True):
        by_stem[stem].append(source)
    varied = {stem: _varied(group) for stem, group in by_stem.items()}
    details = [_spell(source, varied[stem]) for stem, source in zip(stems, sources, strict=True)]
    return [
        f"{stem} ({', '.join(words)})" if words else stem
        for stem, words in zip(stems, details, strict=True)
    ]


def _name_solvers(options: Sequence[Settings]) -> list[str]:
    """The method, with the options that its runs vary. Seeds are repeats of one solver."""
    by_method = defaultdict(list)
    for each in options:
        by_method[each.get("method")].append(each)
    varied = {
        method: [key for key in _varied(group) if key not in ("seed", "center", "verbose")]
        for method, group in by_method.items()
    }
    # Without a method the solver is simply bnp, unless that could be mistaken for method="bnp".
    unnamed = "auto" if "bnp" in by_method else "bnp"
    names = []
    for each in options:
        method = each.get("method")
        words = _spell(each, [key for key in varied[method] if key != "n_init"])
        if method == BASELINE:
            method = f"KMeans(n_init={(BASELINE_DEFAULTS | each)['n_init']})"
        names.append(", ".join([method or unnamed, *words]))
    return names


def _varied(group: Sequence[Settings]) -> list[str]:
    keys = dict.fromkeys(key for settings in group for key in settings)
    return [key for key in keys if any(each.get(key) != group[0].get(key) for each in group)]


def _spell(settings: Settings, keys: Sequence[str]) -> list[str]:
    return [f"{key}={_as_typed(settings[key])}" for key in keys if key in settings]


def _as_typed(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
