"""The limits of the exact programmes, and the exceptions with which they refuse or stop."""

from bnp.problem import Problem, Unsuitable

MEMORY_LIMIT = 2 * 2**30
# Lighter weights are raised to this share of the heaviest, and no bound may then be reported.
LEAST_WEIGHT = 1e-200
# The limits of the programme for weights with outliers.
MAX_POINTS = 300
MAX_POINTS_TIMES_OUTLIERS = 4500


class Expired(Exception):
    """The deadline passed in the middle of a programme. It never leaves this package."""


def require_memory(n_bytes: float, advice: str) -> None:
    if n_bytes > MEMORY_LIMIT:
        raise Unsuitable(
            f"the 1-D programme would need about {n_bytes / 2**30:.1f} GiB, "
            f"past its limit of {MEMORY_LIMIT / 2**30:.0f} GiB; {advice}"
        )


def require_supported(problem: Problem) -> int:
    """Refuse what no exact programme can take. Returns the number of outliers allowed."""
    if problem.weights.min() < LEAST_WEIGHT * float(problem.weights.max()):
        raise Unsuitable(
            f"the exact 1-D programmes need weights within a factor of {1 / LEAST_WEIGHT:.0e}; "
            'use method="bnp" or method="dp-heuristic"'
        )
    if problem.outlier_count is None:
        raise Unsuitable(
            "the exact 1-D programmes need outlier costs that are equal and positive; "
            'use method="bnp", or method="dp-heuristic" for an answer without a proof'
        )
    return problem.outlier_count


def require_small(n_points: int, n_outliers: int) -> None:
    if n_points > MAX_POINTS or n_points * n_outliers > MAX_POINTS_TIMES_OUTLIERS:
        raise Unsuitable(
            f"with weights and outliers the exact 1-D programme takes N ≤ {MAX_POINTS} and "
            f"N·M ≤ {MAX_POINTS_TIMES_OUTLIERS}, not N = {n_points} and M = {n_outliers}; "
            'use method="bnp", or method="dp-heuristic" for an answer without a proof'
        )
