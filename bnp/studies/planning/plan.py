"""Cross the instances with the solvers, and check every run."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

from bnp.inputs.data import Data, read_data
from bnp.inputs.values import as_number
from bnp.studies.planning.checking import check_task, n_clusters_in
from bnp.studies.planning.config import Config, blaming
from bnp.studies.planning.datasets import Library, source_of
from bnp.studies.planning.keys import PROBLEM, REFERENCES
from bnp.studies.planning.naming import name_instances, name_solvers
from bnp.studies.task import BASELINE, Dataset, Settings, Task


@dataclass(frozen=True, eq=False)
class Run:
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
            **self.references,
        }


@dataclass(frozen=True)
class _Cell:
    """One point of the grid, before its data is loaded."""

    entry: str
    place: str
    instance: Settings
    solver: Settings
    source: Settings


def plan_runs(config: Config) -> list[Run]:
    """The runs in the config's order, without repeats."""
    library = Library(config.folder)
    with blaming(config.source):
        cells = list(_cells(config, library))
        try:
            runs = [_plan(cell, library) for cell in cells]
        finally:
            _checked_data.cache_clear()
        _check_references(cells, runs)
    instances = name_instances(
        [cell.instance.get("name") for cell in cells], [cell.source for cell in cells]
    )
    solvers = name_solvers([_as_written(c, r) for c, r in zip(cells, runs, strict=True)])
    distinct: dict[tuple[str, str], Run] = {}
    for run, instance, solver in zip(runs, instances, solvers, strict=True):
        distinct.setdefault((instance, run.id), replace(run, instance=instance, solver=solver))
    return list(distinct.values())


def _cells(config: Config, library: Library) -> Iterator[_Cell]:
    solvers = [(grid.place, solver) for grid in config.solvers for solver in grid]
    for grid in config.instances:
        for instance in grid:
            for place, solver in solvers:
                with blaming(grid.place):
                    for key in instance.keys() & solver.keys() & set(PROBLEM):
                        raise ValueError(f"{key} is also in {place}; give it once")
                    source = source_of(instance, solver)
                    library.reserve(source)
                stem = instance.get("name") or instance.get("file") or instance["generator"]
                both = f"{grid.place} ({stem})" + f" with {place}" * bool(solver)
                yield _Cell(grid.place, both, instance, solver, source)


def _plan(cell: _Cell, library: Library) -> Run:
    posed = {key: value for key, value in (cell.instance | cell.solver).items() if key in PROBLEM}
    options = {key: value for key, value in cell.solver.items() if key not in PROBLEM}
    options["center"] = posed.get("center", "mean")
    if "time_limit" in cell.instance and options.get("method") != BASELINE:
        options["time_limit"] = cell.instance["time_limit"]
    with blaming(cell.place):
        dataset = library.load(cell.source)
        init = None
        if "init" in options:
            init = library.load_init(options["init"], cell.source, n_clusters_in(posed))
        task = check_task(_checked_data(dataset, options["center"]), posed, options, init)
        references = {
            key: as_number(key, cell.instance[key]) for key in REFERENCES if key in cell.instance
        }
    return Run(task.identity(dataset), dataset, task, cell.source, references)


@lru_cache(maxsize=4)
def _checked_data(dataset: Dataset, center: str) -> Data:
    return read_data(dataset.X, dataset.weights, dataset.outlier_costs, center)


def _as_written(cell: _Cell, run: Run) -> Settings:
    """The options that name a solver: defaults count if the config spells them out."""
    options = {key: value for key, value in cell.solver.items() if key not in PROBLEM}
    return options | {"method": run.task.options.get("method")}


def _check_references(cells: list[_Cell], runs: list[Run]) -> None:
    """A cost belongs to one problem, so it must not be spread over an axis."""
    problems: dict[str, object] = {}
    for cell, run in zip(cells, runs, strict=True):
        task = run.task
        problem = run.dataset.checksum, task.n_clusters, task.n_outliers, task.options.get("center")
        if "best_known" in run.references and problems.setdefault(cell.entry, problem) != problem:
            raise ValueError(
                f"{cell.entry}: best_known is the cost of one problem; give each its own entry"
            )
