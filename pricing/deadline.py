"""How long-running code learns that it must stop."""

import math


class Deadline:
    """A deadline that never comes. Subclasses add the clock and Ctrl-C."""

    def expired(self) -> bool:
        """Whether to stop now. Cheap: ask at least ten times a second. Once true, stays true."""
        return False

    def remaining(self) -> float:
        """Seconds left, for solvers that keep their own clock."""
        return math.inf
