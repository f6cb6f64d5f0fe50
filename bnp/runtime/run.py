"""What the parts of one solve share."""

import math
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from bnp.options import Options
from bnp.runtime.clock import Clock
from bnp.runtime.jit import NOTICE, compiling_ahead, watching_compilation
from bnp.runtime.progress import Display, Progress
from bnp.runtime.resources import one_blas_thread
from pricing.execution import ONE_THREAD, Deadline, Workers


@dataclass
class Run:
    """A solve's options, deadline and random numbers, and what it has done so far."""

    options: Options
    deadline: Deadline
    progress: Progress = field(default_factory=Progress)
    workers: Workers = ONE_THREAD
    rng: np.random.Generator = field(init=False)

    def __post_init__(self) -> None:
        self.rng = np.random.default_rng(self.options.seed)

    @property
    def is_out_of_nodes(self) -> bool:
        limit = self.options.node_limit
        return limit is not None and self.progress.nodes >= limit


@contextmanager
def running(options: Options, clock: Clock, dimension: int = 1) -> Iterator[Run]:
    """A run under the options' time limit, with Ctrl-C caught and progress shown if asked for."""
    needs_tree = dimension > 1 and options.method in ("auto", "bnp", "sdp")
    display = Display(clock, options.verbose, has_limit=options.time_limit < math.inf)
    clock.limit, clock.on_tick = options.time_limit, display.tick
    with (
        clock.catching_ctrl_c(),
        one_blas_thread(),
        compiling_ahead(needs_tree and options.threads > 1) as start_helping,
        watching_compilation(clock, [partial(display.announce, NOTICE), start_helping]),
        closing(Workers(options.threads)) as workers,
    ):
        yield Run(options, clock, display.progress, workers)
    display.finish()
