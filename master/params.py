"""The tuning constants of column generation. They affect speed, and never a bound's truth."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class PricingParams:
    """Heuristic pricing, and the schedule of exact pricing."""

    rounds_per_estimate: int = 4
    # For each cluster. At good duals many centres are nearly the best, and any may overtake it.
    centres_followed: int = 30
    starts_near: int = 5
    starts_anywhere: int = 3
    subtrees: int = 12
    proofs_per_round: int = 2
    centres_rechecked: int = 8
    fewest_clusters_to_level: int = 10
    largest_at_full_effort: int = 500
    effort_under_rules: float = 0.4
    # Rounds between routine proofs.
    shortest_pause: int = 3
    first_pause: int = 4
    longest_pause: int = 16
    most_failed_proofs: int = 3
    many_items: int = 20_000
    seconds_of_a_costly_proof: float = 0.5
    # The work of a round without exact pricing, and how many rounds' worth a first proof may take.
    round_work: int = 600_000
    round_work_per_item: int = 2000
    first_work_limit: float = 30.0


@dataclass(frozen=True, kw_only=True)
class ProximalParams:
    """The widths are those of the smoothing, at costs of about 1 a point."""

    steps_per_round: int = 30
    narrowest: float = 1e-3
    widest: float = 0.5
    greatest_boost: float = 100.0
    stall_window: int = 16
    most_idle_rounds: int = 4
    # For a primal solution that shows how near the bound is to the LP's value.
    rounds_to_settle: int = 6
    steps_to_settle: int = 200
    width_to_settle: float = 0.02


@dataclass(frozen=True, kw_only=True)
class SimplexParams:
    """The widths are those of the first box around the duals."""

    narrowest: float = 1e-4
    widest: float = 0.02


@dataclass(frozen=True, kw_only=True)
class SdpParams:
    """ADMM, its cuts, and the parts of large data."""

    # The penalty, in units of a cluster's cost.
    rho: float = 1.5
    relaxation: float = 1.6
    cut_relaxation: float = 1.2
    row_step: float = 0.8
    steps_per_round: int = 15
    first_effort: float = 0.25
    rounds_to_full_effort: int = 30
    # The subspace holds the vectors that are this near to counting for the rank, and so many more.
    nearness: float = 0.03
    spare_share: float = 0.1
    spare_vectors: int = 16
    lanczos_depth: int = 4
    # Each round tries so many partners of each item, and keeps so many cuts that are so deep.
    tries_per_item: int = 80
    cuts_per_item: int = 50
    largest_cut: int = 5
    least_depth: float = 1e-2
    # A solve ends when the last third of its rounds, or this many, gained less than a share of the
    # gap: at the root, below it, and on parts that larger ones will replace.
    shortest_window: int = 3
    window_for_a_dip: int = 8
    root_tail: float = 0.05
    child_tail: float = 0.15
    part_tail: float = 0.3
    # The multipliers of sizes act through the diagonal alone, and take longer to tell.
    rounds_under_sizes: int = 12
    most_items_without_parts: int = 1200
    smallest_part: int = 250
    points_per_cluster: int = 8
    # For the proofs of the root's parts. Those of a tree's leaves may take twice as much.
    most_bytes: int = 2**28


@dataclass(frozen=True, kw_only=True)
class MedoidParams:
    """The pool of sites, and the search that opens and closes them."""

    # A round costs about as much as pricing so many sites for each one in the pool.
    round_work: int = 15
    sites_near: int = 12
    sites_anywhere: int = 6
    share_anywhere: float = 0.005
    new_per_cluster: int = 2
    new_sites: int = 20
    most_idle_rounds: int = 3
    # Once the pool's costs are this many, it takes in only `new_sites` a round.
    most_costs_to_list: int = 2**27
    # More than any thread prices in a second, on few axes.
    costs_per_second: float = 1e9
    # A costly proof is due once it would leave no more than this share of the gap.
    gain_for_a_proof: float = 0.005
    # As a share of the cutoff: how far a proof may fall short of its estimate.
    doubt: float = 0.003
    least_share_to_fix: float = 0.15
    rounds_between_roundings: int = 4
    root_effort: int = 4
    # A leaf is split after so many rounds, once its bound is within such a share of what its LP
    # lacks of the cutoff.
    root_rounds: int = 8
    child_rounds: int = 2
    root_shortfall: float = 0.1
    child_shortfall: float = 0.5
    # The share of a leaf's gap that its children are expected to gain.
    rise: float = 0.2
    narrowest: float = 1e-7
    most_costs_to_sort: int = 2**24
    leaves_at_once: int = 8
