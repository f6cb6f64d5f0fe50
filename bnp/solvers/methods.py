"""Each method of `bnp.solve`, from a problem to a clustering and a bound."""

from dataclasses import dataclass, replace

import numpy as np

from bnp.normalise import normalise
from bnp.problem import Clustering, Problem, evaluate, one_cluster_per_value
from bnp.runtime.clock import Share
from bnp.runtime.run import Run
from bnp.solvers import line
from bnp.solvers.heuristics.incumbent import Incumbent
from bnp.solvers.heuristics.initial import projected_labellings
from bnp.solvers.tree.search import Relaxer
from pricing.kernels import Floats, Ints

_EFFORT_ALONE = 20
# The tree holds several arrays of a few K columns by N points.
_MOST_POINTS_TIMES_CLUSTERS = 50_000_000


@dataclass(frozen=True)
class Hints:
    """Where to start: a labelling or centres, and the duals of a similar problem."""

    init: Ints | Floats | None = None
    pi: Floats | None = None


@dataclass(frozen=True)
class Outcome:
    """What a method found. `pi` holds the root's duals, if there was a root.

    `tree` is the search that proved the bound, if branch-and-price did. `remark` says what
    held the bound back, if more is known than the status tells.
    """

    method: str
    clustering: Clustering
    bound: float = 0.0
    pi: Floats | None = None
    tree: Relaxer | None = None
    remark: str = ""


@dataclass(frozen=True)
class Root:
    """Feasible duals of the root relaxation, and whether they are as good as was asked."""

    pi: Floats
    lam: float
    sigma: float
    converged: bool


def run_method(problem: Problem, hints: Hints, run: Run) -> Outcome:
    """Run the method that the options name."""
    methods = {
        "auto": _fastest_exact,
        "bnp": _branch_and_price,
        "compact": _compact,
        "dp": _programme,
        "dp-heuristic": _programme_heuristic,
        "heuristic": _heuristic,
    }
    return methods[run.options.method](problem, hints, run)


def relax_root(problem: Problem, hints: Hints, run: Run) -> Root:
    """Solve the root relaxation alone. Duals of zero stand in until better ones are proved."""
    require_fits_tree(problem)
    best = _incumbent_for_tree(problem, hints, run).best
    converged = best.cost == 0
    if not converged and not run.deadline.expired():
        normalised = normalise(problem, best)
        relaxer = Relaxer(normalised, best.labels, None, run)
        converged = bool(relaxer.converge())
        if duals := relaxer.root_duals:
            return Root(*normalised.restore(duals), converged)
    return Root(np.zeros(len(problem)), 0.0, 0.0, converged)


def _first_incumbent(problem: Problem, hints: Hints, run: Run, effort: int = 1) -> Incumbent:
    """Seed, descend and swap."""
    incumbent = Incumbent(problem, run)
    if hints.init is not None:
        incumbent.descend(hints.init)
    if hints.init is None or not run.deadline.expired():
        incumbent.seed()
    incumbent.search(effort)
    return incumbent


def _incumbent_for_tree(problem: Problem, hints: Hints, run: Run) -> Incumbent:
    """A first incumbent that leaves most of the time for a bound."""
    return _first_incumbent(problem, hints, replace(run, deadline=Share(run.deadline, 0.3)))


def _fastest_exact(problem: Problem, hints: Hints, run: Run) -> Outcome:
    if problem.dimension == 1:
        try:
            return _programme(problem, hints, run)
        except line.Unsuitable:
            pass
    if _fits_tree(problem):
        return _branch_and_price(problem, hints, run)
    return (_programme_heuristic if problem.dimension == 1 else _heuristic)(problem, hints, run)


def _fits_tree(problem: Problem) -> bool:
    is_small = len(problem) * problem.n_clusters <= _MOST_POINTS_TIMES_CLUSTERS
    return is_small or one_cluster_per_value(problem) is not None


def require_fits_tree(problem: Problem) -> None:
    if not _fits_tree(problem):
        raise ValueError(
            f"column generation needs rows × n_clusters to be at most "
            f"{_MOST_POINTS_TIMES_CLUSTERS:,}; use solve with method='heuristic', or fewer rows"
        )


def _branch_and_price(problem: Problem, hints: Hints, run: Run) -> Outcome:
    require_fits_tree(problem)
    incumbent, bound, pi = _incumbent_for_tree(problem, hints, run), 0.0, hints.pi
    tree, remark = None, ""
    while incumbent.best.cost > 0 and not run.deadline.expired() and not run.is_out_of_nodes:
        before = incumbent.best
        normalised = normalise(problem.tightened(), before)
        if run.deadline.expired():
            break
        unit = normalised.cost_unit
        relaxer = Relaxer(normalised, before.labels, None if pi is None else pi / unit, run)
        root = relaxer.ledger.root
        children, clusters = relaxer.explore(root, relaxer.root_node)
        run.progress.root_bound = float(min(root.bound, relaxer.incumbent.best.cost) * unit)
        if children and not run.is_out_of_nodes and not run.deadline.expired():
            from bnp.solvers.tree.scip import search_tree  # slow to load, and most roots close

            search_tree(relaxer, children, clusters)

        incumbent.offer(relaxer.incumbent.best.labels)
        if relaxer.ledger.bound * unit > bound:
            bound, tree = relaxer.ledger.bound * unit, relaxer
        remark = relaxer.explain()
        pi = duals.pi * unit if (duals := relaxer.root_duals) else None
        # If the first incumbent was far off, so was the scale, and tolerances may have left a gap.
        if relaxer.ledger.bound >= relaxer.cutoff or incumbent.best.cost > before.cost / 2:
            break
    if not bound and not run.is_out_of_nodes and run.deadline.expired():
        remark = "No bound had been proved yet."
    return Outcome("bnp", incumbent.best, bound, pi, tree, remark)


def _compact(problem: Problem, hints: Hints, run: Run) -> Outcome:
    from bnp.solvers.compact import solve_compact  # slow to load

    incumbent = _first_incumbent(problem, hints, run)
    if incumbent.best.cost == 0 or run.deadline.expired() or run.is_out_of_nodes:
        return Outcome("compact", incumbent.best)
    normalised = normalise(problem, incumbent.best, margin=4)
    progress, unit = run.progress, normalised.cost_unit

    def report(nodes: int, cost: float, bound: float) -> None:
        progress.nodes, progress.incumbent, progress.bound = nodes, cost * unit, bound * unit

    solution = solve_compact(
        normalised.problem,
        evaluate(normalised.problem, incumbent.best.labels),
        gap=run.options.gap,
        node_limit=run.options.node_limit,
        deadline=run.deadline,
        report=report,
    )
    progress.nodes = solution.nodes
    incumbent.offer(solution.labels)
    return Outcome("compact", incumbent.best, solution.lower_bound * unit)


def _programme(problem: Problem, hints: Hints, run: Run) -> Outcome:
    solution = line.solve_line(problem, run.deadline, run.options.gap)
    found = evaluate(problem, solution.labels)
    if hints.init is None or solution.lower_bound >= found.cost * (1 - 1e-9):
        return Outcome("dp", found, solution.lower_bound)
    incumbent = Incumbent(problem, run)
    incumbent.offer(solution.labels)
    incumbent.descend(hints.init)
    return Outcome("dp", incumbent.best, solution.lower_bound)


def _programme_heuristic(problem: Problem, hints: Hints, run: Run) -> Outcome:
    incumbent = Incumbent(problem, run)
    if hints.init is not None:
        incumbent.descend(hints.init)
    for labels in projected_labellings(problem, run.rng, run.deadline):
        # On a line the programme has done its own polishing.
        (incumbent.offer if problem.dimension == 1 else incumbent.descend)(labels)
    return Outcome("dp-heuristic", incumbent.best)


def _heuristic(problem: Problem, hints: Hints, run: Run) -> Outcome:
    return Outcome("heuristic", _first_incumbent(problem, hints, run, _EFFORT_ALONE).best)
