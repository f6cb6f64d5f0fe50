"""Each method of `bnp.solve`: whether it applies, and how it finds a clustering and a bound."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bnp.normalise import normalise
from bnp.options import Options, branches_on_medoids
from bnp.problem import Clustering, NothingFound, Problem, Unsuitable, evaluate
from bnp.runtime.clock import Extended, Share
from bnp.runtime.progress import Progress
from bnp.runtime.run import Run
from bnp.solvers import line
from bnp.solvers.copies import Merged, merge_if_useful
from bnp.solvers.heuristics.incumbent import Incumbent
from bnp.solvers.heuristics.initial import draw_sample, projected_labellings
from bnp.solvers.heuristics.kinds import AnyIncumbent, make_incumbent
from bnp.solvers.heuristics.ruled import RuledIncumbent
from bnp.solvers.tree.branch_and_price import (
    Tree,
    branch_and_price,
    check_branch_and_price,
    solve_root,
)
from bnp.solvers.tree.first_start import may_coarsen
from master.node import Duals
from pricing.kernels import Floats, Ints
from pricing.rules import NO_RULES

_EFFORT_ALONE, _ROUGH = 20, 1e-3
# Under rules, how long a run may pass its deadline: while it has no clustering, to improve one that
# it has built, and to improve one that it was given.
_SECONDS_FOR_ANY, _SECONDS_FOR_BUILT, _SECONDS_FOR_GIVEN = 1.0, 0.3, 0.05
_SECONDS_AT_LEAST = 0.4  # a shorter limit counts as this for a clustering that was built
_MOST_WORK_IN_A_PASS, _FAR_FROM_SIZES = 5e7, 0.1
# The most rows × clusters for which "auto" starts a dense tree, for each second and in all.
_PAIRS_IN_A_SECOND, _PAIRS_AT_ANY_LIMIT = 5e5, (5e6, 3e7)


@dataclass(frozen=True)
class Hints:
    """Where to start: a labelling or centres, and the duals of a similar problem."""

    init: Ints | Floats | None = None
    pi: Floats | None = None


@dataclass(frozen=True)
class Outcome:
    """What a method found. `pi` holds the root's duals, if there was a root.

    `tree` proves the bound, if branch-and-price did. `remark` says what held the bound back, if
    more is known than the status tells. `is_merged` if the tree is about merged copies.
    """

    method: str
    clustering: Clustering
    bound: float = 0.0
    pi: Floats | None = None
    tree: Tree | None = None
    remark: str = ""
    is_merged: bool = False


def run_method(problem: Problem, hints: Hints, run: Run) -> Outcome:
    """Run the method that the options name. For "auto", run the first that suits the problem."""

    def attempt(name: str) -> Outcome:
        method = _METHODS[name]
        # On a line, the programmes deal with copies themselves.
        merged = None if name.startswith("dp") else _merged(problem, run.options)
        if merged is None:
            method.check(problem, run.options)
            return method.run(problem, hints, run)
        method.check(merged.problem, run.options)
        outcome = method.run(merged.problem, _merged_hints(merged, problem, hints), run)
        return _unmerged(outcome, merged, problem, hints)

    if run.options.method != "auto":
        return attempt(run.options.method)
    for name in ("dp", "bnp") if _may_prove_in_time(problem, run.options) else ():
        with suppress(Unsuitable):
            return attempt(name)
    return attempt("dp-heuristic" if problem.is_on_a_line else "heuristic")


def check_method(problem: Problem, options: Options) -> None:
    """Raise a `ValueError` if the method that the options name cannot take the problem."""
    if options.method != "auto":
        merged = None if options.method.startswith("dp") else _merged(problem, options)
        _METHODS[options.method].check(merged.problem if merged else problem, options)


def relax_root(problem: Problem, hints: Hints, run: Run) -> tuple[Duals | None, bool]:
    """Feasible duals of the root relaxation, if any were proved, and whether they converged."""
    costs = problem.outlier_costs
    if merged := _merged(problem, run.options):
        problem, hints = merged.problem, _merged_hints(merged, problem, hints)
    check_branch_and_price(problem, run.options)
    duals, converged = solve_root(problem, _incumbent_for_tree(problem, hints, run).best, run)
    if duals and merged:  # rounding may lift a share of π above its cap
        duals = replace(duals, pi=np.minimum(merged.spread(duals.pi), duals.lam * costs))
    return duals, converged


def tree_method(options: Options, is_semidefinite: bool) -> str:
    """The name of the method that ran a tree. For "auto", that of the root's bound."""
    if options.method != "auto":
        return options.method
    return "sdp" if is_semidefinite else "bnp"


def _may_prove_in_time(problem: Problem, options: Options) -> bool:
    """Under sizes or a metric, each round of the tree holds and scans K × N costs."""
    is_dense = problem.rules.has_sizes or (problem.rules and problem.metric)
    most = np.clip(_PAIRS_IN_A_SECOND * options.time_limit, *_PAIRS_AT_ANY_LIMIT)
    return not is_dense or bool(len(problem) * problem.n_clusters <= most)


def _merged(problem: Problem, options: Options) -> Merged | None:
    """A caller's branching rule and callback see every row, so nothing is merged for them."""
    sees_rows = options.callback is not None or not isinstance(options.branching, str)
    return None if sees_rows else merge_if_useful(problem)


def _merged_hints(merged: Merged, problem: Problem, hints: Hints) -> Hints:
    init = hints.init
    if init is not None and init.ndim == 1:
        init = evaluate(problem, init.astype(np.int64)).centres
    return Hints(init, None if hints.pi is None else merged.total(hints.pi))


def _unmerged(outcome: Outcome, merged: Merged, problem: Problem, hints: Hints) -> Outcome:
    """The outcome for the original rows, and no worse than the labels that it started from."""
    labels, medoids = outcome.clustering.labels[merged.row_of], outcome.clustering.medoids
    found = [evaluate(problem, labels, None if medoids is None else merged.a_row[medoids])]
    if hints.init is not None and hints.init.ndim == 1:
        found.append(evaluate(problem, hints.init.astype(np.int64)))
    pi = None if outcome.pi is None else merged.spread(outcome.pi)
    best = min(found, key=lambda clustering: clustering.cost)
    return replace(outcome, clustering=best, pi=pi, is_merged=True)


def _first_incumbent(
    problem: Problem, hints: Hints, run: Run, effort: int = 1, share: float = 1.0
) -> AnyIncumbent:
    """Seed, descend and swap, in a `share` of the time. With no `effort`, only roughly."""
    if problem.rules:
        obeying = _obeying(problem, hints, run)
        obeying.deadline = Share(run.deadline, share)
        obeying.search(effort)
        return obeying
    run = replace(run, deadline=Share(run.deadline, share)) if share < 1 else run
    incumbent = make_incumbent(problem, run)
    incumbent.tolerance = incumbent.tolerance if effort else _ROUGH
    if hints.init is not None:
        incumbent.descend(hints.init)
    if hints.init is None or not run.deadline.expired():
        incumbent.seed()
    if effort:
        incumbent.search(effort)
    return incumbent


def _obeying(problem: Problem, hints: Hints, run: Run) -> RuledIncumbent:
    """A clustering that obeys the rules, so that there is a result and a tree has a cutoff."""
    incumbent = RuledIncumbent(problem, run)
    incumbent.deadline = for_any = Extended(run.deadline, _SECONDS_FOR_ANY)
    if hints.init is not None and hints.init.ndim == 1:
        incumbent.offer(hints.init.astype(np.int64))
    if not (is_given := incumbent.has_any):
        incumbent.construct()
    for_starts = Extended(run.deadline, max(_SECONDS_AT_LEAST - run.deadline.remaining(), 0.0))
    if is_given:
        incumbent.deadline = for_starts = Extended(run.deadline, _SECONDS_FOR_GIVEN)
    elif incumbent.has_any:
        incumbent.deadline = Extended(for_starts, _SECONDS_FOR_BUILT)
    else:
        for_starts = for_any
    if hints.init is not None:
        incumbent.descend(hints.init)
    unseen = replace(run, deadline=Share(for_starts, 0.1), progress=Progress())
    plain = _without_rules(problem, unseen)
    # Sizes that cut across the natural clusters are nearer to the construction's equal cells.
    if plain is None or (not is_given and _is_far_from_sizes(plain, problem)):
        incumbent.descend_from_best()
    if plain is not None:
        incumbent.descend(plain.centres)
    incumbent.deadline = for_any
    incumbent.require_any()
    if not incumbent.has_any:
        raise NothingFound.because(was_interrupted=run.deadline.remaining() > 0)
    incumbent.deadline = run.deadline
    incumbent.seed()
    return incumbent


def _without_rules(problem: Problem, run: Run) -> Clustering | None:
    """A good clustering of the points, or of a sample, unless one pass over them takes too long."""
    plain = replace(problem, rules=NO_RULES)
    if plain.points.size * plain.n_clusters > _MOST_WORK_IN_A_PASS:
        is_matrix = plain.metric is not None and plain.metric.table is not None
        plain = plain if is_matrix else draw_sample(plain, run.rng, per_cluster=10)
    work = plain.points.size * plain.n_clusters
    if run.deadline.expired() or work > _MOST_WORK_IN_A_PASS * max(run.deadline.remaining(), 1):
        return None
    return _first_incumbent(plain, Hints(), run).best


def _is_far_from_sizes(clustering: Clustering, problem: Problem) -> bool:
    """The `clustering` may be of a sample."""
    sizes = np.bincount(clustering.labels + 1)[1:] * len(problem) / len(clustering.labels)
    allowed = sizes.clip(problem.rules.min_size or 0, problem.rules.max_size)
    return bool(np.abs(sizes - allowed).sum() > _FAR_FROM_SIZES * len(problem))


def _incumbent_for_tree(problem: Problem, hints: Hints, run: Run) -> AnyIncumbent:
    """A first incumbent that leaves most of the time for a bound."""
    if branches_on_medoids(problem, run.options):
        problem = problem.with_metric()
    effort = 0 if may_coarsen(problem, run.options) else 1  # cells are quicker to search
    return _first_incumbent(problem, hints, run, effort, share=0.3)


def _branch_and_price(problem: Problem, hints: Hints, run: Run) -> Outcome:
    incumbent = _incumbent_for_tree(problem, hints, run)
    tree, pi, remark = branch_and_price(incumbent, hints.pi, run)
    method = tree_method(run.options, tree is not None and tree.is_semidefinite)
    return Outcome(method, incumbent.best, tree.bound if tree else 0.0, pi, tree, remark)


def _check_plain(problem: Problem, method: str) -> None:
    if problem.rules:
        raise Unsuitable(f"method={method!r} cannot honour {problem.rules}; use method='auto'")
    if problem.metric:
        fault = f"needs squared Euclidean distance, not metric={problem.metric.name!r}"
        raise Unsuitable(f"method={method!r} {fault}; use method='auto'")


def _check_compact(problem: Problem, _: Options) -> None:
    from bnp.solvers.compact import check_compact  # slow to load

    _check_plain(problem, "compact")
    check_compact(problem)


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


def _check_programme(problem: Problem, _: Options) -> None:
    _check_plain(problem, "dp")
    if problem.dimension > 1:
        raise Unsuitable(
            f"method='dp' needs 1-D data, but X has {problem.dimension} columns; "
            "use method='bnp' or 'dp-heuristic'"
        )
    line.require_suitable(problem)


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


class _Method(NamedTuple):
    run: Callable[[Problem, Hints, Run], Outcome]
    check: Callable[[Problem, Options], None] = lambda *_: None


_METHODS = {
    "bnp": _Method(_branch_and_price, check_branch_and_price),
    "sdp": _Method(_branch_and_price, check_branch_and_price),
    "compact": _Method(_compact, _check_compact),
    "dp": _Method(_programme, _check_programme),
    "dp-heuristic": _Method(
        _programme_heuristic, lambda problem, _: _check_plain(problem, "dp-heuristic")
    ),
    "heuristic": _Method(_heuristic),
}
