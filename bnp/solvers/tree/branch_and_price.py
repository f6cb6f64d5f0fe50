"""Branch-and-price, from a problem and a first clustering to the leaves that prove a bound."""

from dataclasses import dataclass, replace

from bnp.normalise import Normalised, normalise
from bnp.options import Options, branches_on_medoids
from bnp.problem import Clustering, Problem, Unsuitable, one_cluster_per_value
from bnp.result import checked_bound
from bnp.runtime.run import Run
from bnp.solvers.heuristics.kinds import AnyIncumbent
from bnp.solvers.tree.bounders import make_bounders
from bnp.solvers.tree.leaves import Leaves
from bnp.solvers.tree.medoid_search import MedoidSearch
from bnp.solvers.tree.search import RootSearch, Search
from master.node import Duals
from pricing.kernels import Floats

# The tree holds several arrays of a few K columns by N points.
_MOST_POINTS_TIMES_CLUSTERS = 100_000_000
# A larger model would keep SCIP from the deadline for over a second.
_MOST_POINTS_FOR_TEXTBOOK = 5000
# A frame suits its first incumbent. Below this share of that cost, tolerances are too wide.
_OUT_OF_SCALE = 0.1


@dataclass(frozen=True)
class Tree:
    """The leaves of a search, and the normalised problem that they are about.

    It `is_on_sites` if it opened and closed medoids, and its duals are then by row.
    """

    normalised: Normalised
    leaves: Leaves
    is_on_sites: bool

    @property
    def bound(self) -> float:
        return self.leaves.bound * self.normalised.cost_unit

    @property
    def is_semidefinite(self) -> bool:
        """Whether the SDP proved the root's bound."""
        return bool(self.leaves.root.duals and self.leaves.root.duals.parts)


def check_branch_and_price(problem: Problem, options: Options) -> None:
    if problem.medoids and options.method == "sdp":
        raise ValueError("method='sdp' cannot prove medoids optimal; use method='auto'")
    if problem.medoids and options.pricer != "medoid":
        raise ValueError(f"pricer={options.pricer!r} cannot price medoids; use pricer='auto'")
    if problem.rules.has_sizes and options.pricer not in ("spatial", "medoid"):
        name = repr(own) if isinstance(own := options.pricer, str) else type(own).__name__
        raise ValueError(f"pricer={name} cannot honour min_size or max_size; use pricer='auto'")
    if options.pricer == "interval" and problem.dimension > 1:
        raise ValueError(
            f"pricer='interval' needs 1-D data, but X has {problem.dimension} columns; "
            "use pricer='spatial'"
        )
    if options.pricer == "miqp":
        from pricing.miqp import check_miqp_size  # slow to load

        check_miqp_size(len(problem), problem.dimension)
    if options.master == "textbook" and len(problem) > _MOST_POINTS_FOR_TEXTBOOK:
        raise ValueError(
            f"master='textbook' takes at most {_MOST_POINTS_FOR_TEXTBOOK:,} points, and here there "
            f"are {len(problem):,}; use master='auto'"
        )
    is_large = len(problem) * problem.n_clusters > _MOST_POINTS_TIMES_CLUSTERS
    if is_large and one_cluster_per_value(problem) is None:
        raise Unsuitable(
            f"branch-and-price needs rows × n_clusters to be at most "
            f"{_MOST_POINTS_TIMES_CLUSTERS:,}; use solve with method='heuristic', or fewer rows"
        )


def branch_and_price(
    incumbent: AnyIncumbent, pi: Floats | None, run: Run
) -> tuple[Tree | None, Floats | None, str]:
    """Improve the incumbent and prove a bound, starting from the duals `pi` if there are any.

    Returns the tree with the best bound, the root's duals, and a remark on what kept the gap open.
    """
    problem, best, remark = incumbent.problem, None, ""
    while incumbent.best.cost > 0 and not run.deadline.expired() and not run.is_out_of_nodes:
        before = incumbent.best
        normalised = normalise(problem.tightened(), before)
        if run.deadline.expired():
            break
        unit = normalised.cost_unit
        search: Search | MedoidSearch
        if branches_on_medoids(problem, run.options):
            search = MedoidSearch(normalised, before, run)
            search.search(None if pi is None else pi / unit)
        else:
            search = Search(normalised, before.labels, run)
            _search_tree(search, None if pi is None else pi / unit)

        incumbent.offer(search.incumbent.best.labels, search.incumbent.best.medoids)
        tree = Tree(normalised, search.leaves, isinstance(search, MedoidSearch))
        best = tree if tree.bound > (best.bound if best else 0) else best
        duals, remark = search.root_duals, _explain(search)
        # Once sites are fixed, the root's duals are for only some of the clusterings.
        root_bound = min(duals.bound * unit, tree.bound) if duals else 0.0
        run.progress.root_bound = checked_bound(root_bound, incumbent.best.cost)
        pi = duals.pi * unit if duals else None
        # If the first incumbent was far off, so was the scale, and tolerances may have left a gap.
        if search.leaves.bound >= search.cutoff or incumbent.best.cost > before.cost / 2:
            break
    if not best and not run.is_out_of_nodes and run.deadline.expired():
        remark = "No bound had been proved yet."
    return best, pi, remark


def solve_root(problem: Problem, best: Clustering, run: Run) -> tuple[Duals | None, bool]:
    """The root's feasible duals in the problem's units, and whether they converged."""
    if best.cost == 0 or run.deadline.expired():
        return None, best.cost == 0
    duals = None
    if branches_on_medoids(problem, run.options):
        on_sites = MedoidSearch(normalise(problem.with_metric(), best), best, run)
        converged = on_sites.relax_root()
        duals = on_sites.root_duals and on_sites.normalised.restore(on_sites.root_duals)
        is_small = len(problem) <= run.options.params.search.most_points_to_change_bounder
        if converged or not is_small or run.deadline.expired():
            return duals, converged
        run = replace(run, options=replace(run.options, master="simplex"))
    search = RootSearch(normalise(problem, best), best.labels, run)
    _search_tree(search, None)
    found = search.root_duals and search.normalised.restore(search.root_duals)
    is_better = not duals or (found and found.bound > duals.bound)
    return found if is_better else duals, search.converged


def _search_tree(search: Search, pi: Floats | None) -> None:
    """SCIP is slow to load and most roots close, so only the textbook master starts in SCIP."""
    if search.run.options.master == "textbook":
        from bnp.solvers.tree.scip import search_from_root

        search_from_root(search)
        return
    first_cost, bounders = search.incumbent.best.cost, make_bounders(search, pi)
    children = search.explore(search.root, bounders)
    if search.incumbent.best.cost < _OUT_OF_SCALE * first_cost:
        return  # `branch_and_price` starts again in a new frame
    if children and not search.run.is_out_of_nodes and not search.run.deadline.expired():
        from bnp.solvers.tree.scip import search_below_root

        search_below_root(search, bounders, children)


def _explain(search: Search | MedoidSearch) -> str:
    """What kept the gap open, if there is more to say than that a limit was reached."""
    if (n_open := sum(leaf.bound < search.cutoff for leaf in search.leaves)) > 1:
        return f"The relaxation has a gap, and {n_open} nodes of the tree are still open."
    if (duals := search.leaves.root.duals) is not None and duals.parts and n_open:
        where = f", in {len(duals.parts):,} parts" * (len(duals.parts) > 1)
        return f"The bound is that of the semidefinite relaxation{where}."
    return ""
