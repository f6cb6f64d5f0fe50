"""Exact pricing in any dimension, by branch and bound on boxes of the centre (`pricing.boxes`).

The open boxes are shared among eight depth-first searches, or lanes, and shared out again after
each batch of work. The lanes and batches are the same for any number of threads, and so is the
answer.
"""

from dataclasses import dataclass

import numpy as np

from pricing.boxes import BoxLimits, Extremes, new_stack, search_boxes
from pricing.chords import Balls, Stack
from pricing.execution import ONE_THREAD, Deadline
from pricing.kernels import WORK_PER_CALL, Floats, Indices
from pricing.ruled import price_boxes
from pricing.subproblem import PricerResult, SearchBox, Subproblem

_LANES = 8
_CENTRES_KEPT = 64
_MANY_ITEMS = 250_000
# A search with less work than this for each item runs to its end, and finds more columns.
_LEAST_WORK_TO_STOP_EARLY = 20_000


@dataclass
class _Lane:
    stack: Stack
    undecided: Indices
    centres: Floats
    size: int
    best: float

    @property
    def n_items(self) -> int:
        start, stop = self.stack.spans[self.size - 1]
        return int(stop - start)

    def make_room(self) -> None:
        start, stop = self.stack.spans[self.size - 1]
        if 2 * stop - start >= len(self.undecided):
            grown = np.empty(8 * stop, np.uint32)  # only the part that is written takes memory
            grown[:stop] = self.undecided[:stop]
            self.undecided = grown

    def give_away(self) -> "_Lane":
        """A new lane with this one's oldest box, which is the largest."""
        stack = Stack._make(map(np.empty_like, self.stack))
        for new, old in zip(stack, self.stack, strict=True):
            new[0], old[: self.size - 1] = old[0], old[1 : self.size]
        self.size -= 1
        undecided = self.undecided[slice(*stack.spans[0])].copy()
        stack.spans[0] = 0, len(undecided)
        return _Lane(stack, undecided, np.full_like(self.centres, np.inf), 1, self.best)


def price_spatial(subproblem: Subproblem, search: SearchBox, deadline: Deadline) -> PricerResult:
    """Bound f over the search's box, to the subproblem's tolerance."""
    if subproblem.items.rules and len(subproblem.items):
        return price_boxes(subproblem, search, deadline)
    items, live = subproblem.items, np.flatnonzero(subproblem.prizes > 0).astype(np.uint32)
    if not len(live):
        return PricerResult(items.positions[:0], 0.0)

    in_conflict = np.zeros(len(items), dtype=np.bool_)
    in_conflict[items.conflicts.items] = True
    balls = Balls(
        items.positions, items.weights, subproblem.prizes, items.conflicts.edges, in_conflict
    )
    corners = items.extent.clip(search.low, search.high)
    stack = new_stack(balls, corners, live)
    centres = np.full((_CENTRES_KEPT, len(search.low) + 1), np.inf)
    lanes, found = [_Lane(stack, live, centres, 1, search.best)], []
    tolerance, batch = subproblem.usable_tolerance, max(WORK_PER_CALL // _LANES, 1)
    limits = BoxLimits(search.best, tolerance, (subproblem.n_subtrees - 1).bit_length(), batch)
    greatest_ratio, total = (subproblem.prizes / items.weights).max(), subproblem.prizes[live].sum()
    extremes = Extremes(corners, greatest_ratio, total, subproblem.rounding)

    bound, work = 0.0, 0
    while lanes and work < search.work_limit and not deadline.expired():
        for lane in lanes:
            lane.make_room()
        calls = [
            (
                balls,
                lane.stack,
                lane.undecided,
                lane.centres,
                lane.size,
                lane.best,
                limits,
                extremes,
            )
            for lane in lanes
        ]
        # Each thread's table grows with its box, so the first few boxes of large data take turns.
        is_huge = max(lane.n_items for lane in lanes) > max(len(live) / 2, _MANY_ITEMS)
        answers = (ONE_THREAD if is_huge else subproblem.workers).run(search_boxes, calls)
        for lane, answer in zip(lanes, answers, strict=True):
            lane.size, lane.best, lane_bound, lane_work = answer
            bound, work = min(bound, lane_bound), work + lane_work
        found += [lane.centres[lane.centres[:, -1] < np.inf] for lane in lanes if not lane.size]
        best = min(lane.centres[:, -1].min() for lane in lanes)
        lanes = _evened_out([lane for lane in lanes if lane.size])
        if best <= search.good_enough and work > _LEAST_WORK_TO_STOP_EARLY * len(live):
            break

    centres = np.concatenate(found + [lane.centres for lane in lanes])
    bound = min([bound, *(lane.stack.bounds[: lane.size].min() for lane in lanes)])
    return PricerResult(centres[centres[:, -1] < np.inf, :-1], float(bound), work)


def _evened_out(lanes: list[_Lane]) -> list[_Lane]:
    while len(lanes) < _LANES and (donors := [lane for lane in lanes if lane.size > 1]):
        lanes.append(min(donors, key=lambda lane: lane.stack.depths[0]).give_away())
    return lanes
