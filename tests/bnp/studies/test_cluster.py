"""A real scheduler with two worker processes, on loopback."""

import json
import socket
import subprocess
from contextlib import ExitStack, closing
from functools import partial

import pandas as pd
import pytest
from distributed import Client

import bnp
from bnp.studies import cluster
from bnp.studies.config import read_config
from bnp.studies.plan import plan_runs
from tests.bnp.studies.harness import (
    EXITS,
    SMOKE,
    WAITS,
    has_ended,
    records,
    seeded_config,
    wait_until,
)
from tests.support import slow

LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


@pytest.fixture
def scheduler(mishaps, tmp_path):
    """A scheduler that gives up on a task at its first lost worker, and a way to start workers."""
    file = tmp_path / "scheduler.json"
    with ExitStack() as stack, pytest.MonkeyPatch.context() as patch:

        def start(*arguments, folder=mishaps.folder):
            command = "-m", "dask", *arguments, *LOOPBACK, "--scheduler-file", file
            quietly = {"cwd": folder, "stderr": subprocess.DEVNULL}
            return stack.enter_context(mishaps.python(*command, **quietly))

        patch.setenv("DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", "0")
        start("scheduler", "--port", "0")
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        flags = "--nthreads", "1", "--no-nanny", "--local-directory", tmp_path
        yield json.loads(file.read_text())["address"], partial(start, "worker", *flags)


@slow
def test_a_cluster(smoke, scheduler, mishaps, tmp_path):
    """One test, since a cluster is slow to start and the last check breaks it."""
    address, start_worker = scheduler
    workers = {worker.pid: worker for worker in (start_worker(), start_worker())}
    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=600)
    check_the_answers_are_the_serial_ones(address, smoke[1], tmp_path / "smoke")
    check_a_crash_is_recorded_and_leaving_stops_the_runs(address, mishaps, tmp_path)
    assert [worker.poll() for worker in workers.values()] == [None, None]
    mishaps.forget()
    check_a_study_outlives_a_worker(address, workers, mishaps, tmp_path)


def check_the_answers_are_the_serial_ones(address, serial, out):
    table = bnp.run_study(SMOKE, out, scheduler=address)
    answers = ["run", "status", "objective", "lower_bound"]
    assert table[answers].equals(serial[answers])
    assert set(table.threads) == {1}


def check_a_crash_is_recorded_and_leaving_stops_the_runs(address, mishaps, folder):
    runs = plan_runs(read_config(seeded_config(folder, [EXITS, WAITS])))
    with (
        cluster.connected(address) as client,
        closing(cluster.run_on_cluster(runs, client)) as outcomes,
    ):
        assert next(outcomes)[1]["result"]["status"] == "crashed"
        held = mishaps.waiter()
    wait_until(lambda: has_ended(held))


def check_a_study_outlives_a_worker(address, workers, mishaps, folder):
    seeds, out = [1, WAITS, 2, 3, 4, 5], folder / "out"
    config = seeded_config(folder, seeds)
    with mishaps.python("-m", "bnp", "run", config, "--out", out, "--scheduler", address) as study:
        held = mishaps.waiter()
        workers[held.ppid()].kill()
        wait_until(lambda: has_ended(held))
        mishaps.release()
        assert study.wait() == 0
    assert list(pd.read_csv(out / "results.csv").status) == ["feasible"] * len(seeds)
    assert sorted(record["seed"] for record in records(out)) == sorted(seeds)
    assert len(mishaps.processes(WAITS)) == 2


@slow
def test_workers_lost_in_turn_leave_no_run_crashed(scheduler, mishaps, tmp_path):
    address, start_worker = scheduler
    config, out = seeded_config(tmp_path, [1, WAITS]), tmp_path / "out"
    config.write_text(config.read_text().replace("30", str(list(range(30, 36)))))
    with mishaps.python("-m", "bnp", "run", config, "--out", out, "--scheduler", address) as study:
        for _ in range(3):
            worker, held = start_worker(), mishaps.waiter()
            worker.kill()
            wait_until(partial(has_ended, held))
            mishaps.forget()
        mishaps.release()
        start_worker()
        assert study.wait() == 0
    assert list(pd.read_csv(out / "results.csv").status) == ["feasible"] * 12


@slow
@pytest.mark.parametrize(
    ("file", "cause"), [("pricing.py", "pricing.py hides the package"), ("bnp.py", "has bnp 0.1")]
)
def test_a_worker_that_is_not_like_us_fails_the_run(scheduler, file, cause, tmp_path):
    address, start_worker = scheduler
    (folder := tmp_path / "theirs").mkdir()
    (folder / file).write_text("__version__ = '0.1'")
    start_worker(folder=folder)
    table = bnp.run_study(seeded_config(tmp_path, [1]), tmp_path / "out", scheduler=address)
    assert list(table.status) == ["failed"]
    assert cause in table.message[0]


def test_a_scheduler_that_does_not_answer_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_SECONDS_TO_CONNECT", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(ValueError, match=f"no Dask scheduler answers at '{address}'"):
            bnp.run_study(SMOKE, tmp_path / "out", scheduler=address)
    assert not (tmp_path / "out").exists()
