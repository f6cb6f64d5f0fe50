"""Move a problem to coordinates in which solver tolerances mean something."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bnp.problem import Clustering, Problem
from master.node import Duals
from pricing.kernels import EPSILON, Floats

# Rotation fits pricing's boxes to the data. With more axes it takes long and helps little.
_MOST_AXES_TO_ROTATE = 64
_FEWEST_AXES_TO_DROP = 8


@dataclass(frozen=True, eq=False)
class Frame:
    """All that normalising takes from the incumbent. A certificate stores it.

    Attributes
    ----------
    length_unit, cost_unit
        What a length and a cost of 1 stand for. The first is a power of two.
    widest_gap
        The length to which a longer empty stretch along an axis is cut.
    rotation
        The new axes, as orthonormal columns. Fewer than L do if there are fewer points.
    """

    length_unit: float
    cost_unit: float
    widest_gap: float
    rotation: Floats | None = None


@dataclass(frozen=True)
class Normalised:
    """A problem with the same rows, whose incumbent costs about 1 per point.

    Rounding apart, no cluster costs more here, times `cost_unit`, than in the original, so bounds
    and duals carry back. Solutions go back as labels.
    """

    problem: Problem
    frame: Frame
    budget_unit: float
    cost_step: float = 0.0  # of which every cost is a multiple, if that is known

    @property
    def cost_unit(self) -> float:
        return self.frame.cost_unit

    def restore(self, duals: Duals) -> Duals:
        """The root's duals in the original units, with the bound's allowance moved into σ."""
        problem = self.problem
        sigma = (duals.pi.sum() - problem.budget * duals.lam - duals.bound) / problem.n_clusters
        lam = duals.lam * self.cost_unit / self.budget_unit
        pi = np.minimum(duals.pi * self.cost_unit, lam * (problem.outlier_costs * self.budget_unit))
        sigma, bound = float(sigma * self.cost_unit), duals.bound * self.cost_unit
        return replace(duals, pi=pi, lam=lam, sigma=sigma, bound=bound)


def normalise(problem: Problem, incumbent: Clustering, *, margin: float = 1e4) -> Normalised:
    """Centre, close wide gaps, scale and rotate to principal axes, given a positive cost.

    A cluster that spans a closed gap still costs `margin` times the incumbent.
    """
    kept = incumbent.labels >= 0
    # If K is near N, few points cost anything, and the duals are as large as the costs of those.
    n_costly = int(kept.sum()) - len(incumbent.centres)
    cost_unit = incumbent.cost / min(len(problem), 2 * max(n_costly, 1))
    if problem.metric:  # only the weights change
        return apply_frame(Frame(1.0, _power_of_two(cost_unit), 1.0), problem)
    weight_unit = _power_of_two(np.median(problem.weights[kept]))
    length_unit = _power_of_two(math.sqrt(cost_unit / weight_unit))
    lightest = problem.weights.min() * (length_unit**2 / cost_unit)
    widest_gap = length_unit * math.sqrt(2 * margin * len(problem) / lightest)

    upright = apply_frame(Frame(length_unit, cost_unit, widest_gap), problem)
    if problem.dimension > max(len(problem), _FEWEST_AXES_TO_DROP):  # N points span N − 1 axes
        spread = upright.problem.points - upright.problem.points[kept].mean(axis=0)
        return _rotated(upright, np.linalg.svd(spread, full_matrices=False).Vh.T)
    if not 1 < problem.dimension <= _MOST_AXES_TO_ROTATE:
        return upright
    spread = upright.problem.points[kept]
    spread -= spread.mean(axis=0)
    return _rotated(upright, np.linalg.eigh(spread.T @ spread).eigenvectors)


def apply_frame(frame: Frame, problem: Problem) -> Normalised:
    """The problem in a given frame."""
    costs = problem.outlier_costs
    budget_unit = _power_of_two(np.median(costs[costs > 0])) if costs.any() else 1.0
    scaled = replace(
        problem, outlier_costs=costs / budget_unit, budget=problem.budget / budget_unit
    )
    if problem.metric:
        is_whole = (problem.weights % 1 == 0).all() and problem.metric.is_whole(problem.points)
        scaled = replace(scaled, weights=problem.weights / frame.cost_unit)
        return Normalised(scaled, frame, budget_unit, float(is_whole) / frame.cost_unit)

    columns, middle = np.array(problem.points.T, order="C"), len(problem) // 2
    has_gaps = np.ptp(columns, axis=1) > frame.widest_gap
    points = (columns - np.partition(columns, middle)[:, middle, None]).T
    for axis in np.flatnonzero(has_gaps):
        points[:, axis] = _close_gaps(columns[axis], frame.widest_gap)
    # Powers of two scale exactly; the weights take up the rest, at one rounding each.
    scaled = replace(
        scaled,
        points=np.ascontiguousarray(points / frame.length_unit),
        weights=problem.weights * (frame.length_unit * frame.length_unit / frame.cost_unit),
    )
    upright = Normalised(scaled, frame, budget_unit)
    return upright if frame.rotation is None else _rotated(upright, frame.rotation)


def _rotated(upright: Normalised, rotation: Floats) -> Normalised:
    rotation = np.ascontiguousarray(rotation)  # as from a file, so that it rounds the same
    before, (n_source_axes, n_axes) = upright.problem.points, rotation.shape
    problem = replace(upright.problem, points=before @ rotation, n_source_axes=n_source_axes)
    if n_axes < n_source_axes:
        lost = np.linalg.norm(before, axis=1) - np.linalg.norm(problem.points, axis=1)
        problem = replace(problem, lost_length=max(float(lost.max()), 0.0))
    return replace(upright, problem=problem, frame=replace(upright.frame, rotation=rotation))


def _power_of_two(value: float) -> float:
    return 2.0 ** round(math.log2(value))


def _close_gaps(column: Floats, widest: float) -> Floats:
    """Put the median at 0, and shrink each empty stretch to at most `widest`.

    No distance grows. A far point or cluster comes close enough to be held to full precision.
    """
    order = np.argsort(column)
    values, middle = column[order], len(column) // 2
    moved = np.empty_like(column)
    moved[order[middle:]] = _distances_outward(values[middle:], widest)
    moved[order[middle::-1]] = -_distances_outward(-values[middle::-1], widest)
    return moved


def _distances_outward(ascending: Floats, widest: float) -> Floats:
    after_gap = np.flatnonzero(np.diff(ascending) > widest * (1 + 1e6 * EPSILON)) + 1
    firsts, lasts = np.append(0, after_gap), np.append(after_gap, len(ascending)) - 1
    offsets = np.append(0.0, np.cumsum(ascending[lasts] - ascending[firsts] + widest)[:-1])
    sizes = lasts - firsts + 1
    return ascending - np.repeat(ascending[firsts], sizes) + np.repeat(offsets, sizes)
