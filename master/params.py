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
    # Rounds between routine proofs.
    shortest_pause: int = 3
    first_pause: int = 4
    longest_pause: int = 16
    most_failed_proofs: int = 3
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


@dataclass(frozen=True, kw_only=True)
class SimplexParams:
    """The widths are those of the first box around the duals."""

    narrowest: float = 1e-4
    widest: float = 0.02
