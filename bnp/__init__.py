"""K-means with outliers, solved to proven optimality.

The public interface is what `__all__` lists. Submodules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from bnp.name_clashes import refuse_name_clashes
from bnp.old_names import register_old_names
from bnp.version import __version__ as __version__

_HOMES = {
    "api.solve": ("solve", "lower_bound"),
    "result": ("Result", "Bound", "Stats", "Status"),
    "plugins": (
        "Pricer",
        "PricingProblem",
        "PricingAnswer",
        "BranchingRule",
        "NodeSolution",
        "Iteration",
        "PairSplit",
        "OutlierSplit",
        "RegionSplit",
    ),
    "api.tradeoff": ("tradeoff",),
    "api.certify": ("certify", "Assessment"),
    "certificates.storage": ("load",),
    "certificates.verify": ("verify",),
    "certificates.verdict": ("Verdict",),
    "api.estimators": ("PartialKMeans", "PartialKMedoids"),
    "studies.runner": ("run_study",),
    "studies.report": ("report_study",),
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
refuse_name_clashes()
register_old_names()

if TYPE_CHECKING:
    from bnp.api.certify import Assessment, certify
    from bnp.api.estimators import PartialKMeans, PartialKMedoids
    from bnp.api.solve import lower_bound, solve
    from bnp.api.tradeoff import tradeoff
    from bnp.certificates.storage import load
    from bnp.certificates.verdict import Verdict
    from bnp.certificates.verify import verify
    from bnp.plugins import (
        BranchingRule,
        Iteration,
        NodeSolution,
        OutlierSplit,
        PairSplit,
        Pricer,
        PricingAnswer,
        PricingProblem,
        RegionSplit,
    )
    from bnp.result import Bound, Result, Stats, Status
    from bnp.studies.report import report_study
    from bnp.studies.runner import run_study
else:
    # Numba and SCIP take a second to load; `bnp --help` and an early Ctrl-C should not wait.
    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"bnp.{home}"), name)
        raise AttributeError(f"module 'bnp' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
