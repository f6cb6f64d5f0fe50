"""Put a run through the checks of `bnp.solve`, without solving it."""

import inspect
import math
import re
from decimal import Decimal

from bnp.inputs.data import Data, read_init
from bnp.inputs.values import as_whole_number
from bnp.options import read_options
from bnp.problem import Problem
from bnp.solvers.line.solve import require_suitable
from bnp.solvers.methods import require_fits_tree
from bnp.studies.planning.keys import BASELINE_DEFAULTS, SOLVE_DEFAULTS
from bnp.studies.task import BASELINE, Settings, Task
from pricing.kernels import Floats

_OPTIONS = tuple(inspect.signature(read_options).parameters)[1:]
_PERCENTAGE = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*%\s*")


def n_clusters_in(posed: Settings) -> int:
    if "n_clusters" not in posed:
        raise ValueError("give n_clusters")
    return as_whole_number("n_clusters", posed["n_clusters"], least=1)


def check_task(data: Data, posed: Settings, options: Settings, init: Floats | None) -> Task:
    """The task with M as a number, and only those options that are not at their defaults."""
    n_clusters = n_clusters_in(posed)
    problem = data.trimmed(n_clusters, *_budget(posed))
    is_baseline = options.get("method") == BASELINE
    defaults = BASELINE_DEFAULTS | {"center": "mean"} if is_baseline else SOLVE_DEFAULTS
    if is_baseline:
        _check_baseline(defaults | options)
    else:
        read_init(init, data, problem)
        _check_solver(problem, defaults | options)
    chosen = {key: value for key, value in options.items() if value != defaults.get(key)}
    if chosen.get("time_limit") == math.inf:
        del chosen["time_limit"]
    budget = int(problem.budget) if problem.budget.is_integer() else problem.budget
    return Task(n_clusters, budget, chosen, init)


def _budget(posed: Settings) -> tuple[object, object]:
    """The `n_outliers` and `trim` of `bnp.solve`."""
    n_outliers = posed.get("n_outliers", 0)
    if not isinstance(n_outliers, str):
        return n_outliers, posed.get("trim")
    if "trim" in posed:
        raise ValueError("give n_outliers or trim, not both")
    match = _PERCENTAGE.fullmatch(n_outliers)
    if not match or Decimal(match[1]) >= 100:
        raise ValueError(
            'n_outliers must be a number without quotes, or a share below 100% such as "2.5%", '
            f"not {n_outliers!r}"
        )
    return 0, float(Decimal(match[1]) / 100)


def _check_solver(problem: Problem, given: Settings) -> None:
    method = read_options(problem, **{key: given[key] for key in _OPTIONS if key in given}).method
    if method == "dp":
        require_suitable(problem)
    elif method == "bnp":
        require_fits_tree(problem)


def _check_baseline(given: Settings) -> None:
    if given["center"] != "mean":
        raise ValueError("KMeans has no medoids; move center to [solver], or drop the baseline")
    as_whole_number("n_init", given["n_init"], least=1)
    if as_whole_number("seed", given["seed"]) >= 2**32:
        raise ValueError("the seed of a baseline must be below 2**32")
    if given["threads"] is not None:
        as_whole_number("threads", given["threads"], least=1)
