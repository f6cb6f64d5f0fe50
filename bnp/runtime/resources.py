"""The threads of the libraries that we call, and the environment of processes that we start."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_lock, _limit = threading.Lock(), ExitStack()
_n_holders = 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread, until the last of any overlapping solves has ended.

    A solve divides its work among its own threads, and BLAS's sums would depend on their number.
    """
    global _n_holders
    with _lock:
        if not _n_holders:
            _limit.enter_context(_blas().limit(limits=1))
        _n_holders += 1
    try:
        yield
    finally:
        with _lock:
            _n_holders -= 1
            if not _n_holders:
                _limit.close()


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401 (it loads the BLAS that kernels call)

    return ThreadpoolController().select(user_api="blas")


def child_environment() -> dict[str, str]:
    """The environment for a Python process that imports what this one does."""
    # Imports skip entries that are not strings, such as a `Path`.
    folders = (path or os.curdir for path in sys.path if isinstance(path, str))
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(folders)}
    # Dask's nanny sets this, and a solve would then spend a third longer allocating memory.
    environment.pop("MALLOC_TRIM_THRESHOLD_", None)
    return environment
