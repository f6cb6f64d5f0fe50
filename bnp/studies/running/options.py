"""The options that a run is given in full."""

from bnp.studies.planning.keys import BASELINE_DEFAULTS, SOLVE_DEFAULTS
from bnp.studies.task import Settings, Task

_SETTLED_ELSEWHERE = ("trim", "weights", "outlier_costs", "callback")


def full_options(task: Task, spare_threads: int | None) -> Settings:
    """The task's options over the defaults. Without `threads`, it gets those to spare."""
    options = (BASELINE_DEFAULTS if task.is_baseline else SOLVE_DEFAULTS) | task.options
    options["threads"] = options["threads"] or spare_threads
    return {key: value for key, value in options.items() if key not in _SETTLED_ELSEWHERE}
