"""The cache of compiled kernels, as upgrades, crashes and clusters leave it."""

import errno
import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from pricing import cache
from tests.support import slow

CALLER = """
import numpy as np
from pricing.kernels import kernel, squared_distance

@kernel
def from_first(points):
    return squared_distance(points, 0, points, 1)

answer = from_first(np.array([[0.0, 0.0], [3.0, 4.0]]))
was_loaded = bool(from_first.stats.cache_hits)
print(answer)
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs the kernel afresh, and says whether it came from the cache."""

    def run():
        cache._folders.cache_clear()
        names = runpy.run_path(str(tmp_path / "caller.py"))
        assert names["answer"] == 25
        return names["was_loaded"]

    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    monkeypatch.setattr(cache.AppDirs, "user_cache_dir", str(tmp_path / "home"))
    (tmp_path / "caller.py").write_text(CALLER)
    yield run
    cache._folders.cache_clear()


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:999] + b"?" * 9 + b[1008:]]
)
def test_a_damaged_entry_is_replaced(run, damage, tmp_path):
    assert not run()
    (entry,) = tmp_path.rglob("*.kernel")
    entry.write_bytes(damage(entry.read_bytes()))
    assert [run(), run()] == [False, True]


def test_a_full_disk_only_costs_the_cache(run, tmp_path, monkeypatch):
    def fill(path, _):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill)
    assert [run(), run()] == [False, False]
    assert not list((tmp_path / "__pycache__").iterdir())


def test_a_warm_cache_that_is_read_only_is_used(run, monkeypatch):
    assert not run()
    monkeypatch.setattr(os, "access", lambda *_: False)
    assert run()


@slow
def test_first_runs_at_once_and_then_an_upgrade_of_a_called_kernel(tmp_path):
    def start():
        environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
        command = [sys.executable, tmp_path / "caller.py"]
        return subprocess.Popen(command, stdout=subprocess.PIPE, env=environment)

    skipped = shutil.ignore_patterns("__pycache__")
    called = shutil.copytree(Path(cache.__file__).parent, tmp_path / "pricing", ignore=skipped)
    (tmp_path / "caller.py").write_text(CALLER)
    assert [float(process.communicate()[0]) for process in [start() for _ in range(4)]] == [25] * 4

    kernels = called / "kernels.py"
    kernels.write_text(kernels.read_text("utf-8").replace("axis]) ** 2", "axis]) ** 4"), "utf-8")
    assert float(start().communicate()[0]) == 3**4 + 4**4
    assert len(list((tmp_path / "__pycache__").iterdir())) == 1


def test_a_stamp_covers_what_is_imported_through_other_modules(monkeypatch):
    read, real = set(), cache._read
    monkeypatch.setattr(cache, "_read", lambda path: (read.add(path.name), real(path))[1])
    cache._stamp.__wrapped__(Path(cache.__file__).with_name("spatial.py"))
    assert {"spatial.py", "boxes.py", "chords.py", "kernels.py"} <= read
