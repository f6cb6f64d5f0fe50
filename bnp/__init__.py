"""K-means with outliers, solved to proven optimality.

The public interface is what `__all__` lists. Submodules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = ["Bound", "Result", "Stats", "Status", "lower_bound", "solve", "tradeoff"]
__version__ = "0.1.0"

if TYPE_CHECKING:
    from bnp.api import lower_bound, solve
    from bnp.result import Bound, Result, Stats, Status
    from bnp.table import tradeoff
else:
    # Numba and SCIP take a second to load; `bnp --help` and an early Ctrl-C should not wait.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'bnp' has no attribute {name!r}")
        home = {"solve": "api", "lower_bound": "api", "tradeoff": "table"}.get(name, "result")
        return getattr(import_module(f"bnp.{home}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
