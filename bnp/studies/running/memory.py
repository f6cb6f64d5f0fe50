"""The peak memory of one run, in a process that has done others."""

import ctypes
import gc
import sys
from contextlib import suppress
from pathlib import Path

from bnp.studies.running.machine import read_proc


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
        """The peak, or None if a mark that could not be reset hides it."""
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
