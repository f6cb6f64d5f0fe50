"""From a fractional solution of the master to K centres."""

import numpy as np

from pricing.kernels import Floats, kernel, squared_distance

_WHOLE = 1 - 1e-9


def round_centres(
    centres: Floats, z: Floats, n_clusters: int, greed: float, rng: np.random.Generator
) -> Floats:
    """Let near centres compete for each other's z, so that each district keeps its share.

    With a `greed` of 1 a centre wins in proportion to its z; more favours the larger.
    """
    z = np.minimum(z, 1.0)
    _compete(np.array(centres, order="C"), z, z**greed, rng.random(len(z)))
    return centres[np.resize(np.argsort(-z, kind="stable"), n_clusters)]


@kernel
def _compete(centres: Floats, z: Floats, appeal: Floats, draws: Floats) -> None:
    """Follow nearest neighbours to a mutual pair; one takes the other's z, up to 1; repeat."""
    chain, length, n_drawn = np.empty(len(z), np.int64), 0, 0
    for first in range(len(z)):
        while length or 0 < z[first] < _WHOLE:
            if length == 0:
                chain[0], length = first, 1
            here = chain[length - 1]
            rival = chain[length - 2] if length > 1 else -1
            least = squared_distance(centres, here, centres, rival) if length > 1 else np.inf
            for j in range(len(z)):
                if j != here and 0 < z[j] < _WHOLE:
                    distance = squared_distance(centres, here, centres, j)
                    if distance < least:
                        rival, least = j, distance
            if rival < 0:
                return
            if length == 1 or rival != chain[length - 2]:
                chain[length], length = rival, length + 1
                continue
            both = appeal[here] + appeal[rival]
            if draws[n_drawn] * both > appeal[here]:
                here, rival = rival, here
            taken = z[rival] if z[rival] < 1 - z[here] else 1 - z[here]
            appeal[here], appeal[rival] = both, appeal[rival] * (1 - taken / z[rival])
            z[here], z[rival] = z[here] + taken, z[rival] - taken
            length, n_drawn = length - 2, n_drawn + 1
