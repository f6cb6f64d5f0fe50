"""Run a caller's pricer or branching rule, and check what it answers."""

import math
import operator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bnp import plugins
from bnp.plugins import OutlierSplit, PairSplit, RegionSplit, Split
from bnp.solvers.tree.leaves import Leaf, children_of
from master.interface import Fractional, NodeResult
from master.node import Node
from pricing.execution import Deadline
from pricing.heuristic import descend
from pricing.kernels import Floats
from pricing.subproblem import Pricer, PricerResult, SearchBox, Subproblem

# A caller's arithmetic may be off by this share of the duals, which its bounds give up.
_LEEWAY = 1e-10
# Unlike pairs and points, regions never run out, so a rule could go on with them for ever.
_MOST_REGIONS = 12
_FRACTIONAL = 1e-6


@dataclass(frozen=True)
class OwnPricer:
    """A caller's pricer, followed by a built-in one for whatever it leaves unproved."""

    own: plugins.Pricer
    built_in: Pricer

    def __call__(
        self, subproblem: Subproblem, search: SearchBox, deadline: Deadline
    ) -> PricerResult:
        items = subproblem.items
        if not len(items):
            return self.built_in(subproblem, search, deadline)
        low, high = items.extent.clip(search.low, search.high)
        answer = self.own.price(
            plugins.PricingProblem(
                points=_frozen(items.positions),
                weights=_frozen(items.weights),
                prizes=_frozen(subproblem.prizes),
                low=_frozen(low),
                high=_frozen(high),
                conflicts=_frozen(items.conflicts.edges),
                tolerance=subproblem.tolerance,
                should_stop=deadline.expired,
            )
        )
        centres, claimed = _read_answer(answer, len(low))
        centres = centres.clip(low, high)
        leeway = _LEEWAY * float(subproblem.pi.sum())
        if claimed > -math.inf:  # this refutes most bounds that came from a heuristic
            better = descend(subproblem, centres, deadline).centres[:1]
            centres = np.concatenate([centres, better.clip(low, high)])
        reached = min((subproblem.reduced_cost_at(centre) for centre in centres), default=0.0)
        # With region duals, the best reduced cost so far may be that of another box.
        known = reached if len(subproblem.region_duals.amounts) else min(reached, search.best)
        if claimed - leeway > known:
            raise ValueError(
                f"{type(self.own).__name__}.price gave the bound {claimed:.10g}, but a centre has "
                f"the value {known:.10g}; leave out a bound that is not proved"
            )

        best = min(reached, search.best)
        if claimed + leeway >= best - subproblem.tolerance:
            return PricerResult(centres, claimed - leeway)
        rest = self.built_in(subproblem, search._replace(best=best), deadline)
        return PricerResult(
            np.concatenate([centres, rest.centres]), max(claimed - leeway, rest.bound), rest.work
        )


def ask_rule(
    rule: plugins.BranchingRule, points: Floats, leaf: Leaf, node: Node, result: NodeResult
) -> Split | None:
    """The rule's split, or None if it has none that would make progress."""
    items, solution = node.items, result.solution
    split = rule.branch(
        plugins.NodeSolution(
            points=_frozen(points),
            centers=_frozen(solution.centres),
            members=_frozen(items.to_points(solution.members)),
            z=_frozen(solution.z),
            y=_frozen(np.append(solution.y, 1.0)[items.of_point]),
            pi=_frozen(items.spread(result.pi)),
            depth=leaf.depth,
        )
    )
    if split is None:
        return None
    try:
        split = _read_split(split, *points.shape)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{type(rule).__name__}.branch returned {split!r}: {error}") from None
    return split if _is_open(split, leaf, node, solution) else None


def _frozen(array: NDArray[Any]) -> NDArray[Any]:
    copy = array.copy()
    copy.flags.writeable = False
    return copy


def _read_answer(answer: object, dimension: int) -> tuple[Floats, float]:
    if not isinstance(answer, plugins.PricingAnswer):
        raise ValueError(f"price must return a bnp.PricingAnswer, not {type(answer).__name__}")
    try:
        centres, bound = np.array(answer.centers, dtype=np.float64), float(answer.bound)
    except (TypeError, ValueError) as error:
        raise ValueError(f"a pricer's centers and bound must be numbers: {error}") from None
    if centres.ndim < 2:  # one centre, or several on a line
        centres = centres.reshape((-1, 1) if dimension == 1 else (1, -1))
    if centres.size and (centres.shape[1:] != (dimension,) or not np.isfinite(centres).all()):
        raise ValueError(f"a pricer's centers must be finite, and of shape (S, {dimension})")
    if math.isnan(bound):
        raise ValueError("a pricer's bound is NaN; leave out a bound that is not proved")
    return centres.reshape(-1, dimension), bound


def _read_split(split: object, n_points: int, dimension: int) -> Split:
    def point(index: int) -> int:
        if not 0 <= operator.index(index) < n_points:
            raise ValueError(f"points are numbered from 0 to {n_points - 1}")
        return int(index)

    match split:
        case PairSplit(a, b):
            return PairSplit(point(a), point(b))
        case OutlierSplit(index):
            return OutlierSplit(point(index))
        case RegionSplit(low, high, count):
            corners = np.array([low, high], dtype=np.float64)
            corners[np.abs(corners) >= plugins.FARTHEST_FACE] *= np.inf
            if corners.shape != (2, dimension) or not (corners[0] < corners[1]).all():
                raise ValueError(f"low and high need {dimension} values each, with low < high")
            return RegionSplit(corners[0].tolist(), corners[1].tolist(), operator.index(count))
    raise ValueError("it must be a PairSplit, an OutlierSplit, a RegionSplit or None")


def _is_open(split: Split, leaf: Leaf, node: Node, solution: Fractional) -> bool:
    """Whether neither child would be the node itself, or as good as."""
    of_point = node.items.of_point
    match split:
        case PairSplit(a, b):
            first, second = sorted(of_point[[a, b]])
            return (
                0 <= first < second and [first, second] not in node.items.conflicts.edges.tolist()
            )
        case OutlierSplit(point):
            return bool(of_point[point] >= 0 and node.droppable[of_point[point]])
        case RegionSplit(low, high, count):
            is_inside = ((solution.centres >= low) & (solution.centres < high)).all(axis=1)
            is_cut_off = _FRACTIONAL < solution.z[is_inside].sum() - count < 1 - _FRACTIONAL
            is_new = not any(child in leaf.path for child in children_of(split))
            has_room = len(node.regions.limits) < _MOST_REGIONS and count < node.n_clusters
            return bool(is_cut_off and is_new and has_room)
