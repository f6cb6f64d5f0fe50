"""Choose a box or half-space in which the number of centres is fractional.

Each shape of region grows with one parameter, and takes in the centres' z as it does. While its
count climbs from t to t + 1, a face in the middle of that stretch makes one child push centres out
and the other pull centres in. Moving a cluster of weight W by d costs about W·d², so the best face
is one whose count stays fractional under a wide shift.
"""

import numpy as np

from bnp.tree.splits import Candidate, RegionSplit
from master.node import Node
from master.protocol import Fractional
from pricing.kernels import Floats

_SAMPLES_PER_CENTRE = 32
_MOST_BOXES = 200
_MOST_CENTRES_IN_BOX = 12
# Centres this close, at costs of 1 a point, are copies of one another.
_LEAST_COST = 1e-6


def best_region(node: Node, solution: Fractional, rng: np.random.Generator) -> Candidate | None:
    centres, z = solution.centres, solution.z
    n_centres, dimension = int(z.sum() + 0.5 / _SAMPLES_PER_CENTRE), centres.shape[1]
    if n_centres == 0:
        return None
    weights = np.einsum("ji,i->j", solution.members, node.items.weights)

    score, axis, count, face = _best_face(centres.T, z, weights, n_centres)
    low, high = np.full(dimension, -np.inf), np.where(np.arange(dimension) == axis, face, np.inf)

    middles = np.concatenate(
        [
            centres[rng.choice(len(z), _MOST_BOXES // 2, p=z / z.sum())],
            node.items.positions[rng.integers(len(node.items), size=_MOST_BOXES // 2)],
        ]
    )
    # An axis on which a box is longer is one on which a centre is already some way inside.
    margins = (
        rng.exponential(size=middles.shape)
        * (rng.random(middles.shape) < 0.5)
        / np.sqrt(np.median(node.items.weights))
    )
    radii = np.full((len(middles), len(z)), -np.inf)
    for axis in range(dimension):
        offsets = np.abs(centres[:, axis] - middles[:, axis, None]) - margins[:, axis, None]
        np.maximum(radii, offsets, out=radii)
    box_score, box, box_count, radius = _best_face(
        radii, z, weights, min(n_centres, _MOST_CENTRES_IN_BOX)
    )
    if box_score > score:
        reach = radius + margins[box]
        score, count, low, high = box_score, box_count, middles[box] - reach, middles[box] + reach
    if score < _LEAST_COST**2:
        return None
    return Candidate(score, RegionSplit(tuple(low.tolist()), tuple(high.tolist()), count))


def _best_face(
    entries: Floats, z: Floats, weights: Floats, n_counts: int
) -> tuple[float, int, int, float]:
    """The score, shape, count and face, if shape s takes in centre j at `entries[s, j]`."""
    order = np.argsort(entries, axis=1)
    wanted = (np.arange(n_counts * _SAMPLES_PER_CENTRE) + 0.5) / _SAMPLES_PER_CENTRE
    sampled = np.array([row[np.searchsorted(np.cumsum(z[row])[:-1], wanted)] for row in order])
    shape = len(entries), n_counts, _SAMPLES_PER_CENTRE
    places = np.take_along_axis(entries, sampled, axis=1).reshape(shape)
    faces = places.mean(axis=2)
    shifts = places - faces[:, :, None]
    costs = weights[sampled].reshape(shape) * shifts**2
    scores = (costs * (shifts < 0)).mean(axis=2) * (costs * (shifts > 0)).mean(axis=2)
    best, count = np.unravel_index(scores.argmax(), scores.shape)
    return float(scores[best, count]), int(best), int(count), float(faces[best, count])
