"""What the SCIP models share, and a search whose bound does not rest on SCIP's tolerances.

In that search SCIP only rules solutions out. Each integral solution that it cannot rule out is
valued by the caller, in plain arithmetic, and then forbidden. So a model need only be a relaxation,
and the search runs on to a margin past the best value, which allows for SCIP's errors.
"""

import math
import signal
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from pyscipopt import SCIP_PARAMSETTING, SCIP_RESULT, Conshdlr, Expr, Model, Variable, quicksum
from pyscipopt.scip import PY_SCIP_EVENTTYPE as Event

from pricing.execution import Deadline
from pricing.kernels import Bools, Floats

# SCIP's bounds are believed to within this share of a search's scale.
MARGIN = 1e-6
# Solutions within the margin of the best can be exponentially many. Each time the search has met
# this many, it doubles what it concedes to be rid of them: one margin, three, seven...
_TIES_PER_CONCESSION = 500
# What a search's scale becomes in SCIP, whose absolute tolerances then lie far inside the margin.
_SCIP_SCALE = 1e3
# SCIP moves a coefficient by up to 1e-9 to make it whole, and heavy points magnify the error, so
# squared distances in the unit box are understated by more than that.
_UNDERSTATEMENT = 2e-8
# The most that a squared distance in the unit box may be multiplied by, in units of the scale.
MAX_STEEPNESS = 1e4

_SEARCH_SETTINGS = {
    # These keep one optimum of the model, which need not be the best by the caller's values.
    "misc/allowstrongdualreds": False,
    "misc/allowweakdualreds": False,
    # Asked for a tolerance below 1e-10, SoPlex complains on standard error.
    "constraints/nonlinear/tightenlpfeastol": False,
    "numerics/dualfeastol": 2e-7,
    # Cuts barely move a big-M relaxation, so nodes are kept cheap.
    "constraints/nonlinear/sepafreq": 1,
    "constraints/nonlinear/propfreq": -1,
    "separating/maxroundsroot": 5,
    "separating/maxrounds": 2,
    "branching/pscost/priority": 100_000,
    "nlp/disable": True,
    "propagating/obbt/freq": -1,
    "timing/statistictiming": False,
}

_SIGNALS = signal.valid_signals()

Answer = dict[str, Any]

_PLAIN_SETTINGS = {
    "misc/catchctrlc": False,
    "misc/usesymmetry": 0,
    "conflict/enable": False,
    "lp/presolving": False,
    "lp/scaling": 0,
}


@contextmanager
def quiet_model(settings: Mapping[str, bool | float]) -> Iterator[Model]:
    """An empty model that prints nothing. Neither it nor its variables may outlive the block."""
    model = Model()
    model.hideOutput()
    model.setPresolve(SCIP_PARAMSETTING.OFF)
    model.setHeuristics(SCIP_PARAMSETTING.OFF)
    model.setSeparating(SCIP_PARAMSETTING.OFF)
    model.setParams({**_PLAIN_SETTINGS, **settings})
    yield model
    # After an exception it is left to the collector: a traceback holds its variables, and showing
    # a freed one crashes the process.
    Guard(model).call(model.free)


class Guard:
    """Keeps exceptions from SCIP, which would print them and raise "unspecified error" instead.

    They come from callbacks, and from the caller's signal handlers, which Python may run at any
    point of a callback. The first one stops the search, and is raised once SCIP has returned.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._error: BaseException | None = None
        self._is_catching = False

    def call(self, enter_scip: Callable[[], object]) -> None:
        """Call a method of the model that runs callbacks."""
        is_main = threading.current_thread() is threading.main_thread()
        handlers = {n: h for n in _SIGNALS if is_main and callable(h := signal.getsignal(n))}
        wrappers = {number: partial(self._handle, handler) for number, handler in handlers.items()}
        try:
            for number, wrapper in wrappers.items():
                signal.signal(number, wrapper)
            enter_scip()
        finally:
            self._is_catching = True
            for number, handler in handlers.items():
                if signal.getsignal(number) is wrappers[number]:
                    signal.signal(number, handler)
        if self._error is not None:
            raise self._error

    def callback(self, function: Callable[[], Any], when_stopping: Any) -> Callable[..., Any]:
        """`function` as SCIP may call it. After an exception it answers `when_stopping`."""

        def guarded(*_: object) -> Any:
            was_catching = self._is_catching
            if self._error is None:
                try:
                    try:
                        self._is_catching = True
                        return function()
                    finally:
                        self._is_catching = was_catching
                except BaseException as error:
                    self._error = error
            self._model.interruptSolve()
            return when_stopping

        return guarded

    def _handle(self, handler: Callable[..., object], *arguments: object) -> None:
        try:
            handler(*arguments)
        except BaseException as error:
            if self._is_catching:
                raise
            self._error = self._error or error


def optimise(
    guard: Guard, model: Model, deadline: Deadline, should_stop: Callable[[], bool] = lambda: False
) -> None:
    """Run SCIP until it is done or stopped. Between two LPs it looks at the deadline."""

    def poll() -> None:
        if deadline.expired() or should_stop():
            model.interruptSolve()

    model.setParam("limits/time", min(max(deadline.remaining(), 0.0), model.infinity()))
    events = [Event.LPEVENT, Event.NODEFOCUSED, Event.ROWADDEDLP]
    model.attachEventHandlerCallback(guard.callback(poll, None), events)
    guard.call(model.optimizeNogil)


class Enforcer(Conshdlr):
    """Has `enforce` deal with each node, and accepts no solution: incumbents are kept outside."""

    def __init__(self, enforce: Callable[[], Answer]) -> None:
        self._enforce = enforce

    def consenfolp(self, *_: Any) -> Answer:
        return self._enforce()

    def consenfops(self, *_: Any) -> Answer:
        return self._enforce()

    def conscheck(self, *_: Any) -> Answer:
        return {"result": SCIP_RESULT.INFEASIBLE}

    def conslock(self, *_: Any) -> None:
        """Locks only steer presolve, dual reductions and heuristics, which are off."""


def search_model() -> AbstractContextManager[Model]:
    """A quiet model with the settings that a `CheckedSearch` relies on."""
    return quiet_model(_SEARCH_SETTINGS)


class Centre:
    """A centre c that ranges over a box about the origin, whose half-widths are at most 1.

    Squared distances are linear in c and c², so one convex constraint an axis serves all points.
    """

    def __init__(self, model: Model, half_widths: Floats) -> None:
        # SCIP would fix a variable whose range is as small as its tolerances.
        self._half_widths = np.maximum(half_widths, 1e-2)
        self._axes = [model.addVar(lb=-half, ub=half) for half in self._half_widths]
        squares = [model.addVar(ub=half**2) for half in self._half_widths]
        for axis, square in zip(self._axes, squares, strict=True):
            model.addCons(axis * axis <= square)
        self._norm = quicksum(squares)

    def squared_distance(self, point: Floats) -> Expr:
        product = quicksum(x * axis for x, axis in zip(point.tolist(), self._axes, strict=True))
        return self._norm - 2 * product + float(point @ point - _UNDERSTATEMENT)

    def big_m(self, point: Floats) -> float:
        """The largest squared distance from `point` to the box."""
        return float(np.square(np.abs(point) + self._half_widths).sum())


@dataclass
class CheckedSearch:
    """Minimises `value_of` over the settings of `binaries` that the model allows.

    Attributes
    ----------
    objective
        An underestimate of `value_of`, divided by `scale`.
    value_of
        The true value of a setting, or infinity if it is infeasible.
    best
        The least value known, which the search lowers.
    tolerance
        How far the bound may end below a given best value.
    """

    model: Model
    binaries: Sequence[Variable]
    objective: Expr
    scale: float
    value_of: Callable[[Bools], float]
    best: float
    tolerance: Callable[[float], float]
    _judged: set[bytes] = field(default_factory=set)
    _ties: int = 0
    _cutoff: float = math.inf

    @property
    def bound(self) -> float:
        """A lower bound on every value, during the run or after it."""
        unexplored = self.model.getDualbound() / _SCIP_SCALE * self.scale
        return min(self.best, min(unexplored, self._cutoff) - MARGIN * self.scale)

    def run(self, deadline: Deadline, should_stop: Callable[[], bool] = lambda: False) -> None:
        """Search until done or stopped. An exception in a callback is raised as itself."""
        model, guard = self.model, Guard(self.model)
        model.setObjective(_SCIP_SCALE * self.objective)
        self._lower_cutoff()
        model.includeConshdlr(
            Enforcer(guard.callback(self._enforce, {"result": SCIP_RESULT.INFEASIBLE})),
            "checker",
            "values and forbids each integral solution",
            enfopriority=-1,  # just after integrality
            chckpriority=-1,
            needscons=False,
        )
        optimise(guard, model, deadline, should_stop)

    def _enforce(self) -> Answer:
        """Value the current solution and forbid it, unless that is done."""
        chosen = np.array([self.model.getSolVal(None, z) > 0.5 for z in self.binaries])
        key = np.packbits(chosen).tobytes()
        if key in self._judged:
            return {"result": SCIP_RESULT.INFEASIBLE}
        self._judged.add(key)
        value, margin = self.value_of(chosen), MARGIN * self.scale
        self._ties = 0 if value < self.best - margin else self._ties + (value < self.best + margin)
        self.best = min(self.best, value)
        self._lower_cutoff()
        changes = (1 - z if on else z for z, on in zip(self.binaries, chosen, strict=True))
        self.model.addCons(quicksum(changes) >= 1, removable=True, dynamic=True)
        return {"result": SCIP_RESULT.CONSADDED}

    def _lower_cutoff(self) -> None:
        conceded = 2 ** (self._ties // _TIES_PER_CONCESSION) - 1
        cutoff = self.best - self.tolerance(self.best) + (1 - conceded) * MARGIN * self.scale
        if cutoff < self._cutoff:
            self._cutoff = cutoff
            self.model.setObjlimit(cutoff / self.scale * _SCIP_SCALE)
