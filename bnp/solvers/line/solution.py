"""What the exact programmes return, and how they refuse."""

from dataclasses import dataclass

from pricing.kernels import Ints

MEMORY_LIMIT = 2 * 2**30


@dataclass(frozen=True)
class LineSolution:
    """Labels in the problem's row order, and a bound that meets their cost if `finished`."""

    labels: Ints
    lower_bound: float
    finished: bool


class Unsuitable(ValueError):
    """The exact programmes cannot take this problem. The message says what can."""


class Expired(Exception):
    """The deadline passed in the middle of a programme. It never leaves this package."""


def require_memory(n_bytes: float, advice: str) -> None:
    if n_bytes > MEMORY_LIMIT:
        raise Unsuitable(
            f"the 1-D programme would need about {n_bytes / 2**30:.1f} GiB, "
            f"past its limit of {MEMORY_LIMIT / 2**30:.0f} GiB; {advice}"
        )
