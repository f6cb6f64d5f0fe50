"""The hardware and software that a run used, and its peak memory."""

import ctypes
import gc
import platform
import sys
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

from pyscipopt import Model

from bnp.inputs.choices import count_cores
from bnp.studies.task import Settings
from bnp.version import __version__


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


class PeakMemory:
    """Watches the resident memory from its creation on."""

    def __init__(self) -> None:
        gc.collect()
        # The C library keeps what earlier runs freed, unless it is asked to give it back.
        with suppress(OSError, AttributeError, TypeError):
            ctypes.CDLL(None).malloc_trim(0)
        try:
            Path("/proc/self/clear_refs").write_text("5")  # resets the high-water mark
            self._earlier_peak = 0
        except OSError:
            self._earlier_peak = _high_water_mark()

    def megabytes(self) -> float | None:
        """The peak, or None if an earlier, higher peak could not be reset."""
        peak = _high_water_mark()
        return round(peak / 1e6, 1) if peak > self._earlier_peak else None


def _high_water_mark() -> int:
    if kibibytes := read_proc("self/status", "VmHWM"):
        return int(kibibytes.split()[0]) * 1024
    if sys.platform == "win32":
        return 0
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
