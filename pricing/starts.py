"""Where heuristic pricing starts. For medoids, every start is a site."""

import numpy as np

from pricing.items import Items
from pricing.kernels import Floats

# In units of a typical point's distance from its centre.
_LONGEST_SHAKE = 0.3


def starts_near(items: Items, centres: Floats, most: int, rng: np.random.Generator) -> Floats:
    """Some of the centres, shaken: each point that comes or goes makes another local optimum."""
    chosen = rng.permutation(centres)[:most]
    if items.sites is not None:
        return chosen
    spread = _LONGEST_SHAKE / np.sqrt(items.typical_weight * centres.shape[1])
    return chosen + spread * rng.random((len(chosen), 1)) * rng.normal(size=chosen.shape)


def starts_anywhere(items: Items, size: int, rng: np.random.Generator) -> Floats:
    """Items, and midpoints of items that are near one another."""
    if items.sites is not None:
        return items.sites[rng.integers(len(items.sites), size=size)]
    first = rng.integers(len(items), size=size)
    second = (first + rng.integers(-8, 9, size) * (np.arange(size) % 2)).clip(0, len(items) - 1)
    return (items.positions[first] + items.positions[second]) / 2
