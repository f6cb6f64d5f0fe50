"""Find boxes and half-spaces in which the number of centres is fractional.

Each shape of region grows with one parameter, and takes in the centres' z as it does. While its
count climbs from t to t + 1, a face in the middle of that stretch makes one child push centres out
and the other pull centres in. Moving a cluster of weight W by d costs about W·d², or W·d·(d + 2e)
if it is already held e from its centroid. So the best face is one whose count stays fractional
under a wide shift. Under a metric, the shapes are balls around sites.
"""

from typing import NamedTuple

import numpy as np

from bnp.params import BranchingParams
from bnp.plugins import RegionSplit
from bnp.solvers.tree.leaves import Candidate, MedoidSplit
from master.interface import Fractional
from master.node import Node
from pricing.kernels import TINY, Bools, Floats, Ints

_SAMPLES_PER_CENTRE = 32
# A shift that costs less than this, at costs of 1 a point, only parts copies of one centre.
_LEAST_COST = 1e-6
# Two splits are much the same if they part all but this much z alike.
_LEAST_DIFFERENCE = 0.3
# A centre can leave a box by another face, but not a half-space.
_FAVOUR_FOR_HALF_SPACES = 1.5


class _Faces(NamedTuple):
    """For each shape, its best face. `ranks` are the `scores` with discounts, to choose by."""

    ranks: Floats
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
    cap = params.costliest_move * len(node.items) / node.n_clusters

    # Among few items, splits on points end sooner than ever narrower regions do.
    is_large = len(node.items) >= params.fewest_items_for_strong_branching
    offsets = _offsets(node, solution, weights) if is_large else np.zeros(1)
    halves = _best_faces(centres.T, z, weights, n_centres, cap, offsets)
    halves.ranks[:] *= _FAVOUR_FOR_HALF_SPACES
    middles, margins = _draw_boxes(node, solution, params, rng)
    radii = np.full((len(middles), len(z)), -np.inf)
    for axis in range(dimension):
        offsets = np.abs(centres[:, axis] - middles[:, axis, None]) - margins[:, axis, None]
        np.maximum(radii, offsets, out=radii)
    n_counts = min(n_centres, params.most_centres_in_a_box)
    boxes = _best_faces(radii, z, weights, n_counts, cap, np.zeros(1))

    reach = boxes.places[:, None] + margins
    lows = np.vstack([np.full((dimension, dimension), -np.inf), middles - reach])
    highs = np.vstack([np.where(np.eye(dimension), halves.places, np.inf), middles + reach])
    ranks, scores, counts, _ = map(np.concatenate, zip(halves, boxes, strict=True))
    holds = np.vstack([halves.places[:, None] > centres.T, radii < boxes.places[:, None]])

    return [
        Candidate(
            float(scores[s]), RegionSplit(lows[s].tolist(), highs[s].tolist(), int(counts[s]))
        )
        for s in _unlike(ranks.astype(np.float64), holds, z, params.most_regions)
    ]


def ball_candidates(
    node: Node, solution: Fractional, params: BranchingParams, rng: np.random.Generator
) -> list[Candidate]:
    """Like `region_candidates`, for the sites that are nearest to one of them."""
    sites, z = node.items.metric, solution.z
    assert sites is not None
    n_centres, used = int(z.sum() + 0.5 / _SAMPLES_PER_CENTRE), solution.centres[:, 0].astype(int)
    if n_centres == 0:
        return []
    middles = np.append(
        rng.choice(used, params.balls, p=z / z.sum()), rng.integers(len(sites), size=params.balls)
    )
    # The root of a cost stands for a length.
    radii = np.sqrt(sites.costs(middles) / sites.weights)
    weights = np.einsum("ji,i->j", solution.members, node.items.weights)
    cap = params.costliest_move * len(node.items) / node.n_clusters
    ranks, scores, counts, places = _best_faces(
        radii[:, used], z, weights, n_centres, cap, np.zeros(1)
    )
    holds = radii < places[:, None]
    return [
        Candidate(
            float(scores[s]), MedoidSplit(tuple(sites.rows[holds[s]].tolist()), int(counts[s]))
        )
        for s in _unlike(ranks, holds[:, used], z, params.most_regions)
    ]


def _unlike(ranks: Floats, holds: Bools, z: Floats, most: int) -> list[int]:
    """The shapes of greatest rank, but none that holds much the same centres as a better one."""
    found: list[int] = []
    while len(found) < most and ranks[best := int(ranks.argmax())] > _LEAST_COST**2:
        found.append(best)
        ranks[np.einsum("sj,j->s", holds != holds[best], z) < _LEAST_DIFFERENCE] = 0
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


def _best_faces(
    entries: Floats, z: Floats, weights: Floats, n_counts: int, cap: float, offsets: Floats
) -> _Faces:
    """Shape s takes in centre j when its parameter reaches `entries[s, j]`.

    The LP can give up a far centre in place of moving it, so no move ranks above `cap`.
    """
    wanted = (np.arange(n_counts * _SAMPLES_PER_CENTRE) + 0.5) / _SAMPLES_PER_CENTRE
    orders = np.argsort(entries, axis=1)
    sampled = np.array(
        [order[np.searchsorted(np.cumsum(z[order])[:-1], wanted)] for order in orders]
    )
    shape = len(entries), n_counts, _SAMPLES_PER_CENTRE
    places = np.take_along_axis(entries, sampled, axis=1).reshape(shape)
    held = np.take_along_axis(np.broadcast_to(offsets, entries.shape), sampled, 1).reshape(shape)

    # The middle of the whole range serves if most of the z is in one place.
    faces = np.stack([places[:, :, n] + places[:, :, -1 - n] for n in (0, shape[2] // 4)], 1) / 2
    shifts = places[:, None] - faces[..., None]
    costs = weights[sampled].reshape(shape)[:, None] * np.abs(shifts)
    costs *= np.abs(shifts) + 2 * held[:, None]
    ranks = _product_of_sides(np.minimum(costs, cap), shifts)
    # The more centres a region holds, the more ways the LP has to mend its count.
    counts = np.arange(n_counts)
    ranks /= 1 + 0.2 * np.minimum(counts, round(z.sum()) - 1 - counts).clip(min=0)
    best = np.arange(len(faces)), *np.divmod(ranks.reshape(len(faces), -1).argmax(axis=1), n_counts)
    return _Faces(ranks[best], _product_of_sides(costs[best], shifts[best]), best[2], faces[best])


def _product_of_sides(costs: Floats, shifts: Floats) -> Floats:
    return (costs * (shifts < 0)).mean(axis=-1) * (costs * (shifts > 0)).mean(axis=-1)
