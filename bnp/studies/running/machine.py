"""What a run ran on."""

import platform
from functools import cache
from importlib.metadata import version
from pathlib import Path

from pyscipopt import Model

from bnp import __version__
from bnp.runtime.cores import count_cores
from bnp.studies.task import Settings


@cache
def describe_environment() -> Settings:
    scip = Model()
    packages = ("numpy", "scipy", "numba", "pyscipopt", "scikit-learn")
    return {
        "versions": {
            "bnp": __version__,
            "scip": f"{scip.getMajorVersion()}.{scip.getMinorVersion()}.{scip.getTechVersion()}",
            "python": platform.python_version(),
            **{package: version(package) for package in packages},
        },
        "machine": {
            "host": platform.node(),
            "system": f"{platform.system()} {platform.machine()}",
            "processor": read_proc("cpuinfo", "model name") or platform.processor(),
            "cores": count_cores(),
        },
    }


def read_proc(file: str, field: str) -> str | None:
    """A field of a file in Linux's /proc, if there is one."""
    try:
        lines = Path("/proc", file).read_text(errors="replace").splitlines()
    except OSError:
        return None
    return next((line.partition(":")[2].strip() for line in lines if line.startswith(field)), None)
