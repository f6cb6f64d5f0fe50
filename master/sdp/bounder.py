"""The SDP as a `Bounder`: on ever larger parts at the root, and from the parent's iterate below."""

import itertools
import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from master.interface import Context, Estimate, Fractional, Goal, NodeResult, Report, Work
from master.node import Duals, Multipliers, Node, Prices
from master.params import SdpParams
from master.sdp.admm import Admm, Budget, Iterate
from master.sdp.partition import depths, halve
from master.sdp.proof import AT_LEAST, AT_MOST, duals_of_parts, part_of
from master.sdp.relaxation import PartBound, Relaxation, load_kernels
from pricing.execution import ONE_THREAD, Workers
from pricing.kernels import TINY, Bools, Floats, Ints

# Single precision serves down to this gap, and for weights within this factor of each other.
_FINEST_SINGLE_GAP, _WIDEST_SINGLE_WEIGHTS = 2e-5, 1e4
# The parts that are being solved at one time have at most so many items, and entries of Z.
_ITEMS_AT_ONCE, _ENTRIES_AT_ONCE = 2**14, 2**24
_GONE = -9


class SdpStart(NamedTuple):
    """Where a node ended. Its arrays are in the order of `multipliers.points`."""

    weights: Floats
    factor: Floats
    pi: Floats
    multipliers: Multipliers
    cost: float


class _Guess(NamedTuple):
    """The incumbent, by item: the nearest centre, the cost there capped by λm, and who is kept."""

    centres: Floats
    nearest: Ints
    costs: Floats
    lam: float
    is_kept: Bools


class _Parts:
    """The root's nested parts, and the best bound of each. `pi` is where ADMM should start."""

    def __init__(self, node: Node, guess: _Guess, depth: int) -> None:
        items, self._depth, self._node = node.items, depth, node
        offsets = (items.positions - guess.centres[guess.nearest]) * items.weights[:, None]
        self._numbers = halve(offsets, 2 * guess.nearest + guess.is_kept, depth)
        self._by_cluster = np.lexsort((guess.costs, guess.nearest))
        self._bounds: dict[int, PartBound] = {}
        self.pi, self._proved_pi = guess.costs.copy(), np.zeros(len(items))

    def at(self, depth: int) -> list[Ints]:
        """The items of each part, in the order of their clusters."""
        own = self._numbers[self._by_cluster] >> (self._depth - depth)
        ends = np.bincount(own).cumsum()
        return np.split(self._by_cluster[np.argsort(own, kind="stable")], ends[:-1])

    def value(self, chosen: Ints) -> float:
        return sum(self._bounds[key].value for key in self._inside(chosen))

    def replace(self, chosen: Ints, bound: PartBound) -> None:
        """Take a part's bound in place of those of the smaller parts inside it."""
        for key in self._inside(chosen):
            del self._bounds[key]
        self._bounds[int(self._numbers[chosen[0]])] = bound
        self.pi[chosen] = self._proved_pi[chosen] = bound.pi

    def duals(self) -> Duals:
        bounds, prices = self._bounds.values(), self._node.cap(self._proved_pi, np.zeros(0))
        multipliers, sigmas = [one.multipliers for one in bounds], [one.sigma for one in bounds]
        return duals_of_parts(self._node, prices, multipliers, sigmas)

    def _inside(self, chosen: Ints) -> list[int]:
        return [key for key in np.unique(self._numbers[chosen]).tolist() if key in self._bounds]


@dataclass
class SemidefiniteBounder:
    """`incumbent` gives the best clustering's centres and labels. Nodes must have no regions."""

    context: Context
    params: SdpParams
    incumbent: Callable[[], tuple[Floats, Ints]]
    _bytes_in_leaves: int = field(default=0, init=False)

    def bound(self, node: Node, warm_start: SdpStart | None, goal: Goal) -> Iterator[Report]:
        with self.context.statistics.timing("master"):
            load_kernels(self._precision(node))
        if warm_start is not None:
            chosen, start = _inherit(node, warm_start)
            lam = node.cap(_scattered(chosen, start.pi), np.zeros(0)).lam
            yield from self._bound_whole(node, goal, chosen, start, lam, warm_start.cost)
            return

        guess, levels = self._guess(node), depths(len(node.items), node.n_clusters, self.params)
        if node.items.rules and levels[-1] == 0:  # parts see little of the rules
            levels = sorted({levels[0], 0}, reverse=True)
        parts = _Parts(node, guess, levels[0])
        for depth in filter(None, levels):
            is_last = depth == levels[-1]
            tails = {levels[0]: math.inf, levels[-1]: self.params.root_tail}
            tail = tails.get(depth, self.params.part_tail)
            solution = yield from self._bound_level(node, goal, guess, parts, depth, tail)
            if solution is None:
                return
            if not is_last and goal.bound < goal.cutoff:
                yield solution
            if is_last or goal.bound >= goal.cutoff:
                yield from itertools.repeat(_result(solution, parts.pi, goal, None))
            guess = self._guess(node)._replace(lam=guess.lam)
        chosen = np.lexsort((guess.costs, guess.nearest))
        start, cost = self._first_iterate(node, guess, chosen, parts.pi), float(guess.costs.sum())
        yield from self._bound_whole(node, goal, chosen, start, guess.lam, cost)

    def _bound_whole(
        self, node: Node, goal: Goal, chosen: Ints, start: Iterate, lam: float, cost: float
    ) -> Iterator[Report]:
        def prices_of(pi: Floats) -> Prices:
            return node.cap(_scattered(chosen, pi), np.zeros(0))

        context, params = self.context, self.params
        with self.context.statistics.timing("master"):
            budget, rng = Budget(node.budget, lam), context.rng.spawn(1)[0]
            admm = self._admm(node, chosen, budget, start, cost, rng, context.workers)
        tail = params.root_tail if node.is_root else params.child_tail
        relaxation = Relaxation(
            admm, lambda pi: node.lagrangian(prices_of(pi), 0.0).bound, goal.bound, tail
        )
        for n_rounds in itertools.count(1):
            before = relaxation.best
            with self.context.statistics.timing("master"):
                work = relaxation.advance(goal.cutoff, context.deadline)
            context.statistics.rounds += 1
            if (best := relaxation.best) is not None and best is not before:
                yield duals_of_parts(node, prices_of(best.pi), [best.multipliers], [best.sigma])
            if context.deadline.expired():
                return
            if relaxation.is_done or goal.bound >= goal.cutoff:
                solution, pi = relaxation.solution(node, chosen), _scattered(chosen, admm.pi)
                below = None if relaxation.has_diverged else self._start_below(admm)
                yield _result(solution, pi, goal, below)
            elif node.is_root and n_rounds >= 4 and n_rounds.bit_count() == 1:
                yield relaxation.solution(node, chosen)
            yield Work(work)

    def _bound_level(
        self, node: Node, goal: Goal, guess: _Guess, parts: _Parts, depth: int, tail: float
    ) -> Generator[Report, None, Fractional | None]:
        """Solve the parts of one size. Return a part's Z, or None if time is up.

        The first rounds gain the most, so as many parts as memory allows take their rounds in turn.
        """
        context, waiting = self.context, parts.at(depth)
        size = len(waiting[0])
        n_at_once = max(min(_ITEMS_AT_ONCE // size, _ENTRIES_AT_ONCE // size**2), 2)

        def begin(chosen: Ints, rng: np.random.Generator) -> Relaxation:
            start = self._first_iterate(node, guess, chosen, parts.pi)
            budget, cost = Budget(None, guess.lam), float(guess.costs[chosen].sum())
            admm = self._admm(node, chosen, budget, start, cost, rng, ONE_THREAD)
            return Relaxation(admm, np.sum, parts.value(chosen), tail)

        def advance(chosen: Ints, relaxation: Relaxation) -> float:
            # Within a part, the incumbent's cost is the most that can be proved.
            target = float(guess.costs[chosen].sum()) * (1 - context.gap / 2)
            return relaxation.advance(target, context.deadline)

        solving: list[tuple[Ints, Relaxation]] = []
        while True:
            new = [waiting.pop() for _ in range(min(n_at_once - len(solving), len(waiting)))]
            with self.context.statistics.timing("master"):
                calls = list(zip(new, context.rng.spawn(len(new)), strict=True))
                solving += zip(new, context.workers.run(begin, calls), strict=True)
                work = sum(context.workers.run(advance, solving))
            context.statistics.rounds += 1
            for chosen, relaxation in solving:
                if relaxation.best is not None:
                    parts.replace(chosen, relaxation.best)
            yield parts.duals()
            if context.deadline.expired():
                return None
            yield Work(work)
            chosen, last = solving[-1]
            solving = [(chosen, one) for chosen, one in solving if not one.is_done]
            if not (waiting or solving) or goal.bound >= goal.cutoff:
                return last.solution(node, chosen)

    def _admm(
        self,
        node: Node,
        chosen: Ints,
        budget: Budget,
        start: Iterate,
        cost: float,
        rng: np.random.Generator,
        workers: Workers,
    ) -> Admm:
        part, real = part_of(node, chosen), self._precision(node)
        # The incumbent costs about 1 a point, but a part, or a later incumbent, may cost nothing.
        cost = max(cost, 1e-3 * len(chosen))
        return Admm(part, node.n_clusters, budget, start, cost, real, self.params, rng, workers)

    def _guess(self, root: Node) -> _Guess:
        centres, labels = self.incumbent()
        own = labels[root.items.a_point]
        nearest, costs = np.zeros(len(root.items), dtype=np.int64), np.full(len(root.items), np.inf)
        for cluster, centre in enumerate(centres):
            here = root.items.distance_costs(centre[None])[0]
            if root.items.rules:  # they may keep an item from its nearest centre
                here[(own >= 0) & (own != cluster)] = np.inf
            nearest[here < costs], costs = cluster, np.minimum(here, costs)
        costs, lam, _ = root.cap(costs + root.items.inner_costs, np.zeros(0))
        return _Guess(centres, nearest, costs, lam, own >= 0)

    def _first_iterate(self, root: Node, guess: _Guess, chosen: Ints, pi: Floats) -> Iterate:
        """The incumbent's Z, and no cuts."""
        members = guess.nearest[chosen, None] == np.unique(guess.nearest[chosen])
        weights = members * (root.items.weights * guess.is_kept)[chosen, None]
        factor = np.sqrt(weights / np.maximum(weights.sum(axis=0), TINY))
        cuts = np.zeros((0, 1 + self.params.largest_cut), dtype=np.int16)
        return Iterate(factor, pi[chosen], cuts, np.zeros(0))

    def _start_below(self, admm: Admm) -> Callable[[float], SdpStart] | None:
        """None if the leaves' proofs and starts have filled the memory that they may have."""

        def start(_: float) -> SdpStart:
            multipliers = admm.multipliers()
            self._bytes_in_leaves += 2 * sum(array.nbytes for array in multipliers[2:])
            return SdpStart(admm.part.weights, admm.factor, admm.pi, multipliers, admm.cost)

        return start if self._bytes_in_leaves < 2 * self.params.most_bytes else None

    def _precision(self, node: Node) -> type:
        weights = node.items.weights
        is_even = weights.max() <= _WIDEST_SINGLE_WEIGHTS * weights.min()
        return np.float32 if is_even and self.context.gap >= _FINEST_SINGLE_GAP else np.float64


def _result(
    solution: Fractional, pi: Floats, goal: Goal, start: Callable[[float], SdpStart] | None
) -> NodeResult:
    estimate = Estimate(math.inf, lambda: solution)
    return NodeResult(solution, pi, estimate, goal.bound >= goal.cutoff, start, is_last=True)


def _inherit(node: Node, parent: SdpStart) -> tuple[Ints, Iterate]:
    """The node's items in the parent's order, and the parent's iterate in terms of them."""
    points, _, packed, cuts, mu = parent.multipliers
    item_of = node.items.of_point[points]
    chosen = np.array([*dict.fromkeys(item_of[item_of >= 0].tolist())], dtype=np.int64)
    slots = np.append(np.argsort(chosen), -1)[item_of]
    order = np.argsort(slots, kind="stable")[np.count_nonzero(slots < 0) :]
    firsts = np.searchsorted(slots[order], np.arange(len(chosen)))
    shares = np.sqrt(parent.weights[order] / node.items.weights[item_of[order]])[:, None]

    def joined(rows: Floats) -> Floats:
        return np.add.reduceat(rows[order] * shares, firsts)

    slack = np.zeros((len(points), len(points)), packed.dtype)
    slack[np.tri(len(points), dtype=np.bool_)] = packed
    slack += np.tril(slack, -1).T
    # A cut goes if it names an item that is dropped, or one that another has joined.
    renamed = np.append(np.full(len(points), _GONE), [AT_MOST, AT_LEAST, -1]).astype(np.int16)
    renamed[order[firsts]] = np.arange(len(chosen))
    stays = (renamed[cuts] != _GONE).all(axis=1)
    pi = np.add.reduceat(parent.pi[order], firsts)
    iterate = Iterate(
        joined(parent.factor), pi, renamed[cuts[stays]], mu[stays], joined(joined(slack).T)
    )
    return chosen, iterate


def _scattered(chosen: Ints, values: Floats) -> Floats:
    """Values in the order of `chosen`, which holds every item, put in the order of the items."""
    return values[np.argsort(chosen)]
