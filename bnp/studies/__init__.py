"""Studies: a grid of runs from one config, their records and a report. See docs/experiments.md."""

from importlib import import_module
from typing import TYPE_CHECKING

_HOMES = {"run_study": "runner", "report_study": "report.writing"}
__all__ = ["report_study", "run_study"]

if TYPE_CHECKING:
    from bnp.studies.report.writing import report_study
    from bnp.studies.runner import run_study
else:
    # A worker imports this package too, and pandas would count towards each run's memory.
    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'bnp.studies' has no attribute {name!r}")
        return getattr(import_module(f"bnp.studies.{_HOMES[name]}"), name)
