"""Find boxes and half-spaces in which the number of centres is fractional.

Each shape of region grows with one parameter, and takes in the centres' z as it does. While its
count climbs from t to t + 1, a face in the middle of that stretch makes one child push centres out
and the other pull centres in. Moving a cluster of weight W by d costs about W·d², or W·d·(d + 2e)
if it is already held e from its centroid. So the best face is one whose count stays fractional
under a wide shift.
"""

from typing import NamedTuple

import numpy as np

from bnp.params import BranchingParams
from bnp.plugins import RegionSplit
from bnp.solvers.tree.leaves import Candidate
from master.interface import Fractional
from master.node import Node
from pricing.kernels import TINY, Floats, Ints

_SAMPLES_PER_CENTRE = 32
# A shift that costs less than this, at costs of 1 a point, only parts copies of one centre.
_LEAST_COST = 1e-6
# Two splits are much the same if they part all but this much z alike.
_LEAST_DIFFERENCE = 0.3
# A centre can leave a box by another face, but not a half-space.
_FAVOUR_FOR_HALF_SPACES = 1.5


class _Faces(NamedTuple):
    """For each shape, its best face."""

    scores: Floats
    counts: Ints
    places: Floats


def region_candidates(
    node: Node, solution: Fractional, params: BranchingParams, rng: np.random.Generator
) -> list[Candidate]:
    """Splits that are unlike each other, the most promising first."""
    centres, z = solution.centres, solution.z
    n_centres, dimension = int(z.sum() + 0.5 / _SAMPLES_PER_CENTRE), centres.shape[1]
    every_region = node.regions.duals(np.ones(len(node.regions.limits)))
    if n_centres == 0 or len(every_region.cells()) > params.most_cells:
        return []
    weights = np.einsum("ji,i->j", solution.members, node.items.weights)

    halves = _best_faces(centres.T, z, weights, n_centres, _offsets(node, solution, weights))
    halves.scores[:] *= _FAVOUR_FOR_HALF_SPACES
    middles, margins = _draw_boxes(node, solution, params, rng)
    radii = np.full((len(middles), len(z)), -np.inf)
    for axis in range(dimension):
        offsets = np.abs(centres[:, axis] - middles[:, axis, None]) - margins[:, axis, None]
        np.maximum(radii, offsets, out=radii)
    boxes = _best_faces(radii, z, weights, min(n_centres, params.most_centres_in_a_box))

    reach = boxes.places[:, None] + margins
    lows = np.vstack([np.full((dimension, dimension), -np.inf), middles - reach])
    highs = np.vstack([np.where(np.eye(dimension), halves.places, np.inf), middles + reach])
    scores, counts, _ = map(np.concatenate, zip(halves, boxes, strict=True))
    holds = np.vstack([halves.places[:, None] > centres.T, radii < boxes.places[:, None]])

    found: list[Candidate] = []
    while len(found) < params.most_regions and scores[best := scores.argmax()] > _LEAST_COST**2:
        split = RegionSplit(lows[best].tolist(), highs[best].tolist(), int(counts[best]))
        found.append(Candidate(float(scores[best]), split))
        scores[np.einsum("sj,j->s", holds != holds[best], z) < _LEAST_DIFFERENCE] = 0
    return found


def _offsets(node: Node, solution: Fractional, weights: Floats) -> Floats:
    """(L, columns): how far earlier regions hold each centre from its centroid."""
    items, centres = node.items, solution.centres.T
    if not node.decisions.counts or items.sites is not None:
        return np.zeros(centres.shape)
    moments = np.einsum("ji,ai->aj", solution.members, items.blocks.by_axis * items.weights)
    return np.abs(moments - weights * centres) / np.maximum(weights, TINY)


def _draw_boxes(
    node: Node, solution: Fractional, params: BranchingParams, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Middles at centres and at items, and how much longer each box is on each axis."""
    items, z = node.items, solution.z
    half = (
        int(
            np.clip(
                params.boxes_per_cluster * node.n_clusters, params.fewest_boxes, params.most_boxes
            )
        )
        // 2
    )
    at_centres = solution.centres[rng.choice(len(z), half, p=z / z.sum())]
    middles = np.concatenate([at_centres, items.positions[rng.integers(len(items), size=half)]])
    margins = rng.exponential(size=middles.shape) * (rng.random(middles.shape) < 0.5)
    if middles.shape[1] > params.most_axes_of_a_box:
        priority = solution.centres.std(axis=0) * rng.exponential(size=middles.shape)
        unbounded = np.argsort(-priority, axis=1)[:, params.most_axes_of_a_box :]
        np.put_along_axis(margins, unbounded, np.inf, axis=1)
    return middles, margins / np.sqrt(items.typical_weight)


def _best_faces(entries: Floats, z: Floats, weights: Floats, n_counts: int, offsets: Floats | None = None) -> _Faces:
    """Shape s takes in centre j when its parameter reaches `entries[s, j]`."""
    wanted = (np.arange(n_counts * _SAMPLES_PER_CENTRE) + 0.5) / _SAMPLES_PER_CENTRE
    orders = np.argsort(entries, axis=1)
    sampled = np.array(
        [order[np.searchsorted(np.cumsum(z[order])[:-1], wanted)] for order in orders]
    )
    shape = len(entries), n_counts, _SAMPLES_PER_CENTRE
    places = np.take_along_axis(entries, sampled, axis=1).reshape(shape)
    # Halfway between the two sides, or a face would only creep away from the heavier one.
    means = places.mean(axis=2, keepdims=True)
    sides = places <= means, places >= means
    faces = sum((places * side).sum(2) / np.maximum(side.sum(2), 1) for side in sides) / 2
    faces = np.where(sides[0].any(2) & sides[1].any(2), faces, means[:, :, 0])
    shifts = places - faces[:, :, None]
    held = 0 if offsets is None else np.take_along_axis(offsets, sampled, axis=1).reshape(shape)
    costs = weights[sampled].reshape(shape) * np.abs(shifts) * (np.abs(shifts) + 2 * held)
    scores = (costs * (shifts < 0)).mean(axis=2) * (costs * (shifts > 0)).mean(axis=2)
    counts = scores.argmax(axis=1)
    return _Faces(scores.max(axis=1), counts, faces[np.arange(len(faces)), counts])
