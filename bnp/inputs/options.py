"""How to solve, as opposed to what."""

import math
import os
from dataclasses import dataclass

from bnp.compact import check_compact
from bnp.inputs.choices import BRANCHINGS, MASTERS, METHODS, PRICERS
from bnp.inputs.values import as_number, as_whole_number, check_choice
from bnp.problem import Problem
from pricing.miqp import check_miqp_size


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of `bnp.solve`. Make them with `read_options`, which checks them."""

    method: str = "auto"
    pricer: str = "auto"
    master: str = "auto"
    gap: float = 1e-4
    time_limit: float = math.inf
    node_limit: int | None = None
    seed: int = 0
    threads: int = 1
    verbose: bool = False


def read_options(
    problem: Problem,
    *,
    method: str,
    pricer: str,
    master: str,
    branching: str,
    gap: float,
    time_limit: float | None,
    node_limit: int | None,
    seed: int,
    threads: int | None,
    verbose: bool,
) -> Options:
    """Check each option, and that they can work together on this problem."""
    check_choice("method", method, METHODS)
    check_choice("pricer", pricer, PRICERS)
    check_choice("master", master, MASTERS)
    check_choice("branching", branching, BRANCHINGS)

    for name, value in {"pricer": pricer, "master": master, "branching": branching}.items():
        if value != "auto" and method not in ("auto", "bnp"):
            raise ValueError(f"{name}={value!r} has no part in method={method!r}; use method='bnp'")
        if value != "auto":
            method = "bnp"
    if problem.dimension > 1:
        needs_line = f"needs 1-D data, but X has {problem.dimension} columns"
        if method == "dp":
            raise ValueError(f"method='dp' {needs_line}; use method='bnp' or 'dp-heuristic'")
        if pricer == "interval":
            other = "auto" if problem.medoids else "spatial"
            raise ValueError(f"pricer='interval' {needs_line}; use pricer={other!r}")
    if problem.medoids and pricer != "auto":
        raise ValueError(f"pricer={pricer!r} cannot price medoids; use pricer='auto'")
    if method == "compact":
        check_compact(problem)
    if pricer == "miqp":
        check_miqp_size(len(problem), problem.dimension)

    is_unlimited = time_limit is None or (isinstance(time_limit, float) and time_limit == math.inf)
    return Options(
        method=method,
        pricer=pricer,
        master=master,
        gap=as_number("gap", gap, below=1),
        time_limit=math.inf if is_unlimited else as_number("time_limit", time_limit),
        node_limit=None if node_limit is None else as_whole_number("node_limit", node_limit),
        seed=as_whole_number("seed", seed),
        threads=_cores() if threads is None else as_whole_number("threads", threads, least=1),
        verbose=bool(verbose),
    )


def _cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
