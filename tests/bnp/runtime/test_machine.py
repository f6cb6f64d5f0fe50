"""Threads, signals and the user's own modules."""

import contextlib
import gc
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import bnp
from bnp.inputs import choices
from bnp.runtime.resources import child_environment, one_blas_thread
from pricing.scip import Enforcer, Guard

POINTS, OPTIONS = [0, 10, 10.1, 20, 20.1, 50, 50.1], {"n_clusters": 2, "n_outliers": 2}


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_blas_has_one_thread_during_a_solve_and_its_own_number_afterwards():
    seen = []
    bnp.solve(POINTS, **OPTIONS)
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        bnp.solve(POINTS, **OPTIONS, threads=1, callback=lambda _: seen.extend(blas_threads()))
        assert (set(seen), blas_threads()) == ({1}, before)

        first, second = contextlib.ExitStack(), contextlib.ExitStack()
        first.enter_context(one_blas_thread())
        second.enter_context(one_blas_thread())
        first.close()
        assert blas_threads() == {1}
        second.close()
        assert blas_threads() == before


@pytest.mark.parametrize(
    ("variables", "threads"),
    [
        ({}, 8),
        ({"OMP_NUM_THREADS": "3,1"}, 3),
        ({"OMP_NUM_THREADS": "64", "NUMBA_NUM_THREADS": "2"}, 2),
        ({"OMP_NUM_THREADS": "0", "NUMBA_NUM_THREADS": ""}, 8),
    ],
)
def test_the_default_threads_obey_the_limits_that_joblib_sets(variables, threads, monkeypatch):
    monkeypatch.setattr(choices, "count_cores", lambda: 8)
    monkeypatch.setattr(os, "environ", variables)
    assert choices.default_threads() == threads


def test_the_cores_are_those_that_joblib_allows(monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    assert choices.default_threads() == 1


def test_a_child_process_gets_our_path_and_not_the_nannys_allocator(monkeypatch):
    monkeypatch.setattr(sys, "path", ["", Path("skipped"), "kept"])
    monkeypatch.setenv("MALLOC_TRIM_THRESHOLD_", "65536")
    assert child_environment()["PYTHONPATH"].split(os.pathsep) == [os.curdir, "kept"]
    assert "MALLOC_TRIM_THRESHOLD_" not in child_environment()


@pytest.fixture
def timeout():
    """An exception that the caller's handler of SIGTERM raises."""
    error = TimeoutError("mine")

    def handle(*_):
        raise error

    before = signal.signal(signal.SIGTERM, handle)
    yield error
    assert signal.signal(signal.SIGTERM, before) is handle


@pytest.mark.parametrize("moment", ["locking", "entering a callback", "in a callback"])
@pytest.mark.parametrize(
    "parts", [{"method": "compact"}, {"pricer": "miqp"}, {"master": "textbook"}], ids=str
)
def test_a_signal_handlers_exception_passes_through_scip(
    parts, moment, timeout, monkeypatch, capfd
):
    pending, real = [signal.SIGTERM], Guard.callback

    def signalled(function):
        def call(*arguments):
            while pending:
                signal.raise_signal(pending.pop())
            return function(*arguments)

        return call

    gc.collect()  # or an earlier test's model might take the signal as it is freed
    if moment == "locking":
        monkeypatch.setattr(Enforcer, "conslock", signalled(Enforcer.conslock))
    elif moment == "in a callback":
        monkeypatch.setattr(Guard, "callback", lambda g, f, a: real(g, signalled(f), a))
    else:
        monkeypatch.setattr(Guard, "callback", lambda g, f, a: signalled(real(g, f, a)))
    with pytest.raises(TimeoutError) as caught:
        bnp.solve(np.c_[POINTS, POINTS], **OPTIONS, **parts)
    assert caught.value is timeout
    assert capfd.readouterr() == ("", "")


def test_the_simplex_master_does_not_take_it_for_numerical_trouble(timeout, monkeypatch):
    import pyscipopt

    class Signalled(pyscipopt.LP):
        def solve(self, **_):
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(pyscipopt, "LP", Signalled)
    with pytest.raises(TimeoutError) as caught:
        bnp.solve(POINTS, **OPTIONS, master="simplex")
    assert caught.value is timeout


@pytest.mark.parametrize("file", ["pricing.py", "master.py", "master/__init__.py"])
def test_a_module_that_hides_one_of_ours_is_named_and_not_run(file, tmp_path):
    def python(*arguments):
        options = {"cwd": tmp_path, "env": child_environment(), "capture_output": True}
        return subprocess.run([sys.executable, *arguments], text=True, **options)

    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text("print('ran')")
    script, command = python("-c", "import bnp"), python("-m", "bnp", "solve", "-", "-k", "1")
    place = tmp_path.resolve() / Path(file).parts[0]
    assert f"ImportError: {place} hides the package" in script.stderr
    assert command.stderr.startswith(f"bnp: error: {place} hides the package")
    assert "rename it" in command.stderr
    assert (script.stdout, command.stdout, command.returncode) == ("", "", 2)
