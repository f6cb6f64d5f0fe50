"""Small studies, and the means to watch and upset their processes."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import psutil

ROOT = Path(__file__).parents[3]
SMOKE = ROOT / "experiments" / "smoke.toml"
RAISES, EXITS, WAITS, HOARDS = 101, 102, 103, 104
_PATIENCE = 600  # a first run compiles

# Python runs this as each worker starts. Certain seeds then stand for certain mishaps.
_SITE = f"""
import os, pathlib, sys, time

if "bnp.studies.worker" in sys.orig_argv:
    import bnp.api.solve

    here, real = pathlib.Path(__file__).parent, bnp.api.solve.solve

    def solve(X, *arguments, seed, **keywords):
        if len(X) > 7:  # not the warm-up
            (here / f"began-{{seed}}-{{os.getpid()}}").touch()
            if seed == {RAISES}:
                raise RuntimeError("=out of luck")
            if seed == {EXITS}:
                os._exit(3)
            while seed == {WAITS} and not (here / "go").exists():
                time.sleep(0.01)
            hoard = b"x" * 400_000_000 if seed == {HOARDS} else None
        return real(X, *arguments, seed=seed, **keywords)

    bnp.api.solve.solve = solve
"""


class Mishaps:
    """A folder to put on the workers' path, where they note each run that they begin."""

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        (folder / "sitecustomize.py").write_text(_SITE)

    def processes(self, seed):
        return [int(path.name.split("-")[2]) for path in self.folder.glob(f"began-{seed}-*")]

    def waiter(self):
        """The process that is held up in its run, once there is one."""
        wait_until(lambda: self.processes(WAITS))
        return psutil.Process(self.processes(WAITS)[0])

    def forget(self):
        for path in self.folder.glob("began-*"):
            path.unlink()

    def release(self):
        (self.folder / "go").touch()

    @contextmanager
    def python(self, *arguments, **keywords):
        """A Python process whose workers meet these mishaps."""
        environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(self.folder), str(ROOT)])}
        command = [sys.executable, *map(str, arguments)]
        with subprocess.Popen(command, env=environment, text=True, **keywords) as process:
            try:
                yield process
            finally:
                process.kill()


def seeded_config(folder, seeds):
    path = folder / "study.toml"
    path.write_text(
        'version = 1\n[[instances]]\ngenerator = "pareto-front"\nn_points = 30\nn_clusters = 3\n'
        f'[solver]\nmethod = "heuristic"\nseed = {list(seeds)}\n'
    )
    return path


def records(folder):
    return [json.loads(path.read_bytes()) for path in folder.glob("runs/[!.]*.json")]


def snapshot(folder):
    """What would change if a record were written again."""
    return {path: (path.stat().st_ino, path.read_bytes()) for path in folder.glob("runs/[!.]*")}


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def wait_until(condition):
    end = time.monotonic() + _PATIENCE
    while not condition():
        assert time.monotonic() < end, "it never happened"
        time.sleep(0.02)
