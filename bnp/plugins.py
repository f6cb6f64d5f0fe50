"""What a caller's own pricer, branching rule or callback sees, and what it answers.

Pricers and rules work in the solver's frame, in which the points are centred, rotated and scaled so
that a good clustering costs about 1 a point. Their arrays are read-only.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from numpy.typing import ArrayLike

from pricing.kernels import Bools, Floats, Ints

# A region's face beyond this counts as infinite, since its square would overflow in pricing.
FARTHEST_FACE = 1e80


@dataclass(frozen=True, kw_only=True, eq=False)
class PricingProblem:
    """Minimise f(c) = Σ min(0, weights[i]·|points[i] − c|² − prizes[i]) over `low` ≤ c ≤ `high`.

    Attributes
    ----------
    points, weights, prizes
        (n, L), (n,) and (n,), in no set order. Points that branching has joined are one point.
    low, high
        (L,) finite corners of a box that holds a minimiser.
    conflicts
        (pairs, 2) points of which the sum may take only one. A bound that ignores them is true.
    tolerance
        How far below the least value a bound may be and still be good enough.
    should_stop
        True once the time is up, or after Ctrl-C. Ask it often.
    """

    points: Floats
    weights: Floats
    prizes: Floats
    low: Floats
    high: Floats
    conflicts: Ints
    tolerance: float
    should_stop: Callable[[], bool]


@dataclass(frozen=True, eq=False)
class PricingAnswer:
    """(S, L) centres at which f is low, and a proved lower bound on f if there is one.

    The solver's bound rests on `bound`, so a heuristic must leave it out.
    """

    centers: ArrayLike
    bound: float = -math.inf


@runtime_checkable
class Pricer(Protocol):
    """For `pricer=`. If its bound falls short, the built-in pricer finishes the proof."""

    def price(self, problem: PricingProblem, /) -> PricingAnswer: ...


@dataclass(frozen=True, kw_only=True, eq=False)
class NodeSolution:
    """The fractional solution of a node that must be split.

    Attributes
    ----------
    points
        (N, L), in the order of X, without its rows of weight 0.
    centers, members, z
        (J, L), (J, N) and (J,): the clusters in use, and to what extent.
    y, pi
        (N,) how far each point is an outlier, and its dual.
    """

    points: Floats
    centers: Floats
    members: Bools
    z: Floats
    y: Floats
    pi: Floats
    depth: int


@dataclass(frozen=True)
class PairSplit:
    """Points `a` and `b` share a cluster (or are both outliers), or they share none."""

    a: int
    b: int


@dataclass(frozen=True)
class OutlierSplit:
    """The point is kept, or it is an outlier."""

    point: int


@dataclass(frozen=True)
class RegionSplit:
    """At most `count` centres c have `low` ≤ c < `high` on every axis, or more do.

    Infinite ends make a half-space.
    """

    low: Sequence[float]
    high: Sequence[float]
    count: int


Split = PairSplit | OutlierSplit | RegionSplit


@runtime_checkable
class BranchingRule(Protocol):
    """For `branching=`. The solver makes both children of a split, so no rule can lose an optimum.

    None leaves the choice to the built-in rule, as does a split that is already decided, or a
    region whose count is not fractional.
    """

    def branch(self, node: NodeSolution, /) -> Split | None: ...


@dataclass(frozen=True, kw_only=True, eq=False)
class Iteration:
    """One round of column generation, for `callback=`, in the units of the data.

    Attributes
    ----------
    round, node, depth
        Rounds and nodes so far, counting this one, and the node's depth.
    pi, lam, sigma
        The round's duals, with a π for each row of X. −σ is the least c_p − Σ π that pricing
        found, so they need not be feasible.
    node_bound, lower_bound, objective
        What is proved of this node and of the whole problem, and the best cost so far.
    """

    round: int
    node: int
    depth: int
    pi: Floats
    lam: float
    sigma: float
    node_bound: float
    lower_bound: float
    objective: float
