"""What every SCIP model here shares: its life cycle, and the handler that enforces at each node."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pyscipopt import SCIP_PARAMSETTING, SCIP_RESULT, Conshdlr, Model

Answer = dict[str, Any]

_SETTINGS = {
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
    model.setParams({**_SETTINGS, **settings})
    yield model
    # After an exception it is left to the collector: a traceback holds its variables, and showing
    # a freed one crashes the process.
    model.free()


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
