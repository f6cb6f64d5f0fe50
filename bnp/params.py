"""The tuning constants of branch-and-price. They affect speed, and never a bound's truth.

They are internal, and may change in any release. For an ablation:

>>> import bnp
>>> with tuned(Params(search=SearchParams(local_search=False))):
...     print(bnp.solve([[0, 0], [0, 1], [9, 0], [9, 1]], 2).objective)
1.0
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from master.params import MedoidParams, PricingParams, ProximalParams, SdpParams, SimplexParams


@dataclass(frozen=True, kw_only=True)
class SearchParams:
    # Without it, clusterings come only from seeding and from rounding, each followed by Lloyd.
    local_search: bool = True
    estimates_before_crossover: int = 5
    estimates_before_branching: int = 3
    shortfall_if_large: float = 0.1
    estimates_between_settling: int = 3
    # A node that would close by less than this share of the gap is split after so many estimates.
    narrow_margin: float = 0.1
    estimates_for_a_narrow_margin: int = 6
    # Within this relative gap, a bounder that has stalled gives way to the next, if there is one.
    too_fine: float = 3e-5
    # On so few points it gives way at any gap, and for the rest of the search.
    most_points_to_change_bounder: int = 200
    # Past this, SCIP's degenerate LP costs more than the node, and ignores Ctrl-C meanwhile.
    most_points_for_lp: int = 1000
    # On more points than that, so many leaves are bounded side by side.
    leaves_at_once: int = 8


@dataclass(frozen=True, kw_only=True)
class BounderParams:
    most_points_for_simplex: int = 20
    rounds_to_finish_by_simplex: int = 500
    # On more, a root alone is better served by starting the proximal master again.
    most_points_to_finish_by_simplex: int = 1000
    # The changeover between column generation and the SDP. Work is in about nanoseconds.
    few_axes: int = 3
    effective_dimension_for_sdp: float = 5.0
    effective_dimension_if_wide: float = 7.0
    sdp_opening: float = 3e9
    fewest_axes_for_early_bound: int = 7
    early_bound_work_per_point: float = 3e4
    sdp_share: float = 0.25
    pricing_share_in_few_axes: float = 2.0
    pricing_share: float = 0.2
    pricing_share_if_wide: float = 0.03
    # Under method="sdp", column generation gets so much work at a root that the SDP leaves far
    # from closed, or leaves open with weights that differ by a greater factor than this.
    widest_weights_for_sdp: float = 100.0
    pricing_after_sdp: float = 3e9


@dataclass(frozen=True, kw_only=True)
class CoarseningParams:
    fewest_points: int = 10_000
    fewest_points_per_cluster: int = 100
    most_axes: int = 4
    share_of_time: float = 0.6
    # A first cell's spread is at most this share of a cluster's cost, and each level divides that.
    first_spread: float = 1e-3
    refinement: float = 12.0
    # Levels end at so many points to a cell, or once the cells' spread is this share of the gap.
    least_saving: float = 2.5
    last_spread: float = 0.7
    # As shares of the cells' spread: how closely a level is solved, and what the next must gain.
    tolerance: float = 0.4
    first_gap: float = 0.1
    most_cells_to_price_exactly: int = 15_000


@dataclass(frozen=True, kw_only=True)
class BranchingParams:
    usual_regions: int = 6
    most_regions: int = 24
    # Below this, a node costs no more than strong branching would.
    fewest_items_for_strong_branching: int = 50
    least_share_of_gap: float = 0.07
    # A partial outlier is split first if it accounts for this share of a leaf's gap.
    share_for_a_heavy_outlier: float = 0.02
    spares_per_cluster: int = 5
    columns_for_pairs: int = 16
    boxes_per_cluster: int = 8
    fewest_boxes: int = 60
    most_boxes: int = 1000
    balls: int = 30  # around medoids in use, and as many around other sites
    most_centres_in_a_box: int = 8
    costliest_move: float = 0.1  # as a share of a cluster's cost
    # Pricing searches each cell that the faces make, and faces on many axes make very many.
    most_axes_of_a_box: int = 3
    most_cells: int = 200


@dataclass(frozen=True, kw_only=True)
class Params:
    search: SearchParams = field(default_factory=SearchParams)
    bounders: BounderParams = field(default_factory=BounderParams)
    coarsening: CoarseningParams = field(default_factory=CoarseningParams)
    branching: BranchingParams = field(default_factory=BranchingParams)
    medoids: MedoidParams = field(default_factory=MedoidParams)
    pricing: PricingParams = field(default_factory=PricingParams)
    proximal: ProximalParams = field(default_factory=ProximalParams)
    sdp: SdpParams = field(default_factory=SdpParams)
    simplex: SimplexParams = field(default_factory=SimplexParams)


_TUNED: ContextVar[Params] = ContextVar("params")


def current_params() -> Params:
    return _TUNED.get(Params())


@contextmanager
def tuned(params: Params) -> Iterator[None]:
    """Use these parameters for the solves that this thread starts inside the block."""
    token = _TUNED.set(params)
    try:
        yield
    finally:
        _TUNED.reset(token)
