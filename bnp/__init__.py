"""K-means with outliers, solved to proven optimality.

The public interface is what `__all__` lists. Submodules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.2.0"

_HOMES = {
    "api": ("solve", "lower_bound"),
    "result": ("Result", "Bound", "Stats", "Status"),
    "plugins": (
        "Pricer",
        "PricingProblem",
        "PricingAnswer",
        "BranchingRule",
        "NodeSolution",
        "Iteration",
    ),
    "tree.splits": ("PairSplit", "OutlierSplit", "RegionSplit"),
    "table": ("tradeoff",),
    "assessment": ("certify", "Assessment"),
    "certificates.storage": ("load",),
    "certificates.verification": ("verify",),
    "certificates.verdict": ("Verdict",),
    "estimators": ("PartialKMeans", "PartialKMedoids"),
    "studies.runner": ("run_study",),
    "studies.report.writing": ("report_study",),
}
__all__ = [
    "Assessment",
    "Bound",
    "BranchingRule",
    "Iteration",
    "NodeSolution",
    "OutlierSplit",
    "PairSplit",
    "PartialKMeans",
    "PartialKMedoids",
    "Pricer",
    "PricingAnswer",
    "PricingProblem",
    "RegionSplit",
    "Result",
    "Stats",
    "Status",
    "Verdict",
    "certify",
    "load",
    "lower_bound",
    "report_study",
    "run_study",
    "solve",
    "tradeoff",
    "verify",
]

if TYPE_CHECKING:
    from bnp.api import lower_bound, solve
    from bnp.assessment import Assessment, certify
    from bnp.certificates.storage import load
    from bnp.certificates.verdict import Verdict
    from bnp.certificates.verification import verify
    from bnp.estimators import PartialKMeans, PartialKMedoids
    from bnp.plugins import (
        BranchingRule,
        Iteration,
        NodeSolution,
        Pricer,
        PricingAnswer,
        PricingProblem,
    )
    from bnp.result import Bound, Result, Stats, Status
    from bnp.studies.report.writing import report_study
    from bnp.studies.runner import run_study
    from bnp.table import tradeoff
    from bnp.tree.splits import OutlierSplit, PairSplit, RegionSplit
else:
    # Numba and SCIP take a second to load; `bnp --help` and an early Ctrl-C should not wait.
    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"bnp.{home}"), name)
        raise AttributeError(f"module 'bnp' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
