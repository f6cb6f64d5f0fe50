"""Pricing for an infeasible master: the same problem with every cost at zero."""

import numpy as np

from pricing.conflicts import resolve_conflicts
from pricing.items import Items
from pricing.kernels import Bools, Floats


def price_farkas(items: Items, ray: Floats) -> Bools:
    """A maximal conflict-free set of items whose sum of the non-negative `ray` is greatest."""
    # The smallest float tells an item that is allowed from one that is not, and changes no sum.
    gains = np.maximum(ray, np.finfo(np.float64).tiny)
    resolve_conflicts(items.conflicts, gains)
    return gains > 0
