"""How to solve, as opposed to what."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from bnp.inputs.choices import BRANCHINGS, MASTERS, METHODS, PRICERS, default_threads
from bnp.inputs.values import Seed, as_number, as_seed, as_whole_number, check_choice
from bnp.params import Params, current_params
from bnp.plugins import BranchingRule, Iteration, Pricer
from bnp.problem import Problem


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of `bnp.solve`. `read_options` checks them, and resolves pricer and master."""

    method: str
    pricer: str | Pricer
    master: str
    branching: str | BranchingRule = "auto"
    gap: float = 1e-4
    time_limit: float = math.inf
    node_limit: int | None = None
    seed: int = 0
    threads: int = 1
    verbose: bool = False
    callback: Callable[[Iteration], object] | None = None
    params: Params = field(default_factory=Params)


def read_options(
    problem: Problem,
    *,
    method: str,
    pricer: str | Pricer,
    master: str,
    branching: str | BranchingRule,
    gap: float,
    time_limit: float | None,
    node_limit: int | None,
    seed: Seed,
    threads: int | None,
    verbose: bool,
    callback: Callable[[Iteration], object] | None = None,
) -> Options:
    """Check each option, and that they go together. Each method checks the problem itself."""
    check_choice("method", method, METHODS)
    _check_part("pricer", pricer, PRICERS, "price")
    check_choice("master", master, MASTERS)
    _check_part("branching", branching, BRANCHINGS, "branch")
    if callback is not None and not callable(callback):
        raise ValueError(f"callback must be a function of a bnp.Iteration, not {callback!r}")

    parts = {"pricer": pricer, "master": master, "branching": branching, "callback": callback}
    for name, value in parts.items():
        if value is None or value == "auto":
            continue
        if method not in ("auto", "bnp"):
            raise ValueError(f"{name}={value!r} has no part in method={method!r}; use method='bnp'")
        method = "bnp"
    if master == "textbook" and branching == "region":
        raise ValueError("master='textbook' has no rows for regions; use branching='ryan-foster'")

    params = current_params()
    if master == "auto":
        is_small = len(problem) <= params.bounders.most_points_for_simplex
        needs_columns = not _may_branch_on_medoids(problem, branching, callback)
        master = "simplex" if is_small and needs_columns else "proximal"

    is_unlimited = time_limit is None or (isinstance(time_limit, float) and time_limit == math.inf)
    return Options(
        method=method,
        pricer=fastest_pricer(problem) if pricer == "auto" else pricer,
        master=master,
        branching=branching,
        gap=as_number("gap", gap, below=1),
        time_limit=math.inf if is_unlimited else as_number("time_limit", time_limit),
        node_limit=None if node_limit is None else as_whole_number("node_limit", node_limit),
        seed=as_seed("seed", seed),
        threads=as_whole_number(
            "threads", default_threads() if threads is None else threads, least=1
        ),
        verbose=bool(verbose),
        callback=callback,
        params=params,
    )


def branches_on_medoids(problem: Problem, options: Options) -> bool:
    """Whether the tree opens and closes sites. Naming one of its parts asks for columns."""
    is_proximal = options.master == "proximal" and options.method in ("auto", "bnp")
    return is_proximal and _may_branch_on_medoids(problem, options.branching, options.callback)


def _may_branch_on_medoids(problem: Problem, branching: object, callback: object) -> bool:
    return problem.medoids and not problem.rules and branching == "auto" and callback is None


def fastest_pricer(problem: Problem) -> str:
    if problem.medoids:
        return "medoid"
    return "interval" if problem.dimension == 1 and not problem.rules.needs_search else "spatial"


def _check_part(name: str, value: object, choices: tuple[str, ...], method: str) -> None:
    if isinstance(value, str):
        check_choice(name, value, choices)
    elif isinstance(value, type) or not callable(getattr(value, method, None)):
        raise ValueError(
            f"{name} must be one of {', '.join(map(repr, choices))}, "
            f"or an instance with a {method} method; not {value!r}"
        )
