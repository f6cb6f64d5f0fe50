"""Records, resuming, and runs that go wrong."""

import json
import shutil
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import bnp
from bnp.cli import main
from bnp.studies.config import read_config
from bnp.studies.executors import share_cores
from bnp.studies.plan import plan_runs
from tests import truth
from tests.bnp.studies.harness import (
    EXITS,
    HOARDS,
    RAISES,
    SMOKE,
    WAITS,
    has_ended,
    records,
    seeded_config,
    snapshot,
    wait_until,
)
from tests.support import slow

ANSWERS = ["instance", "n_clusters", "n_outliers", "method", "status", "objective", "lower_bound"]


def test_the_smoke_study_is_recorded_in_full(smoke):
    folder, table = smoke
    columns = [*ANSWERS, "gap", "seconds"]
    saved = pd.read_csv(folder / "results.csv")
    pd.testing.assert_frame_equal(saved[columns], table[columns], rtol=1e-12, atol=1e-15)
    assert list(table.status) == ["optimal", "feasible"] * 6
    assert not table.compile_seconds.any()
    for record in records(folder):
        result, stats = record["result"], record["stats"]
        assert (record["format_version"], record["seed"]) == (1, 0)
        assert record["options"]["time_limit"] == 60
        assert record["versions"]["bnp"] == bnp.__version__
        assert record["versions"]["scip"][0].isdigit()
        assert record["machine"]["cores"] >= record["options"]["threads"]
        assert {"master_seconds", "pricing_seconds", "columns", "nodes", "root_bound"} < set(stats)
        assert stats["history"][-1][1:] == [result["objective"], result["lower_bound"]]
        if "generator" in record["source"]:
            points = np.load(folder / "data" / f"{record['checksum']}.npy")
            assert truth.cost_of(points, result["labels"]) == pytest.approx(result["objective"])


@slow
def test_two_jobs_give_the_same_answers(smoke, tmp_path, capsys):
    table = bnp.run_study(SMOKE, tmp_path, jobs=2, verbose=True)
    assert table[ANSWERS].equals(smoke[1][ANSWERS])
    assert "12/12" in capsys.readouterr().err


def test_results_agree_with_enumeration_and_follow_the_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(1)
    frames = [
        pd.DataFrame(rng.uniform(1, 3, (9, 4)).round(2), columns=["x", "y", "w", "m"]) for _ in "ab"
    ]
    instance = {"file": "a.csv", "name": "=1+1", "weights": "w", "outlier_costs": "m"}
    config = {
        "version": 1,
        "instances": [instance | {"n_clusters": 2, "n_outliers": [0, 3.5]}],
        "solver": {"gap": 1e-7},
        "baseline": {"n_init": 20},
    }

    def run_on(frame):
        frame.to_csv("a.csv", index=False)
        table = bnp.run_study(config, "out")
        points, weights, costs = frame[["x", "y"]].to_numpy(), frame.w, frame.m.to_numpy()
        optima = [truth.optimum(points, 2, m, weights, costs) for m in (0, 3.5)]
        assert list(table.objective[table.status == "optimal"]) == pytest.approx(optima, rel=1e-6)
        labels = {record["run"]: record["result"]["labels"] for record in records(tmp_path / "out")}
        for run in table.itertuples():
            assert truth.cost_of(points, labels[run.run], weights) == pytest.approx(run.objective)
            assert costs[np.array(labels[run.run]) < 0].sum() <= run.n_outliers
        return table

    table = run_on(frames[0])
    assert list(table.status) == ["optimal", "feasible"] * 2
    assert table.lower_bound[1::2].isna().all()
    assert table.objective[3] < table.objective[1]
    del config["baseline"]  # its process is slow to start
    run_on(frames[1])
    assert len(records(tmp_path / "out")) == 6, "the records of the first data are kept"
    assert set(pd.read_csv("out/results.csv").instance) == {"'=1+1"}


def test_only_what_is_missing_damaged_or_outdated_is_run_again(smoke, tmp_path):
    folder = shutil.copytree(smoke[0], tmp_path / "copy")
    missing, damaged, outdated = (folder / "runs" / f"{run}.json" for run in smoke[1].run[:3])
    missing.unlink()
    damaged.write_text(damaged.read_text()[:100])
    record = json.loads(outdated.read_text())
    record["options"]["gap"] = 0.5  # as if the default had been another
    outdated.write_text(json.dumps(record))
    draft = folder / "runs" / ".0123456789ab.tmp.json"
    draft.touch()
    before = snapshot(folder)

    assert list(bnp.run_study(SMOKE, folder, dry_run=True).status) == ["pending"] * 3 + ["done"] * 9
    assert bnp.run_study(SMOKE, folder)[ANSWERS].equals(smoke[1][ANSWERS])
    changed = {path for path, state in snapshot(folder).items() if state != before.get(path)}
    assert changed == {missing, damaged, outdated}
    assert not draft.exists()


@slow
def test_failures_are_recorded_and_the_rest_go_on(mishaps, tmp_path, capsys):
    config, out = seeded_config(tmp_path, [EXITS, RAISES, HOARDS, 0]), tmp_path / "out"
    assert main(["run", str(config), "--out", str(out)]) == 1
    assert "failed: RuntimeError: =out of luck" in capsys.readouterr().err
    table = pd.read_csv(out / "results.csv")
    assert list(table.status) == ["crashed", "failed", "feasible", "feasible"]
    assert table.message[0] == "the process ended with status 3"
    assert table.loc[:1, ["objective", "lower_bound"]].isna().all(axis=None)
    assert list(bnp.run_study(config, out, dry_run=True).status) == ["pending"] * 2 + ["done"] * 2

    if sys.platform == "linux":  # memory is each run's own, though one process did both
        assert mishaps.processes(HOARDS) == mishaps.processes(0)
        assert table.peak_memory_mb[2] - table.peak_memory_mb[3] == pytest.approx(400, abs=40)


def stop_midway(mishaps, config, out, blow):
    """Signal `bnp run` once two runs are done and one is under way. Returns how it ended."""
    # A test runner in the background would pass on a SIGINT that is ignored.
    program = "import signal, sys; from bnp.cli import main; "
    program += "signal.signal(signal.SIGINT, signal.default_int_handler); sys.exit(main())"
    command = "-c", program, "run", config, "--out", out
    with mishaps.python(*command, stderr=subprocess.PIPE) as study:
        worker = mishaps.waiter()
        wait_until(lambda: len(records(out)) == 2)
        with pytest.raises(ValueError, match="another study is running"):
            bnp.run_study(config, out)
        study.send_signal(blow)
        _, complaint = study.communicate()
    wait_until(lambda: has_ended(worker))
    return study.returncode, complaint


@slow
def test_ctrl_c_keeps_the_finished_runs_and_only_those(mishaps, tmp_path):
    config, out = seeded_config(tmp_path, [0, 1, WAITS, 2]), tmp_path / "out"
    assert stop_midway(mishaps, config, out, signal.SIGINT) == (130, "bnp: interrupted\n")
    assert list(pd.read_csv(out / "results.csv").seed) == [0, 1]


@slow
def test_a_killed_study_resumes_and_repeats_nothing_finished(mishaps, tmp_path):
    seeds, out = [0, 1, WAITS, 2, 3], tmp_path / "out"
    config = seeded_config(tmp_path, seeds)
    assert stop_midway(mishaps, config, out, signal.SIGKILL) == (-signal.SIGKILL, "")
    before = snapshot(out)

    mishaps.release()
    table = bnp.run_study(config, out)
    assert list(table.seed) == list(pd.read_csv(out / "results.csv").seed) == seeds
    assert set(table.status) == {"feasible"}
    assert sorted(record["seed"] for record in records(out)) == sorted(seeds)
    assert before.items() < snapshot(out).items()
    assert [len(mishaps.processes(seed)) for seed in seeds] == [1, 1, 2, 1, 1]


@pytest.mark.parametrize(
    ("cores", "jobs", "threads", "expected"),
    [(8, 1, None, (1, 8)), (8, 3, None, (3, 2)), (2, 9, None, (2, 1)), (8, 4, [1, 4], (2, 4))],
)
def test_jobs_share_the_cores(cores, jobs, threads, expected):
    instance = {"generator": "line", "n_clusters": 2}
    config = read_config({"version": 1, "instances": instance, "solver": {"threads": threads}})
    assert share_cores(cores, jobs, plan_runs(config)) == expected


@pytest.mark.parametrize("name", ["results.csv", "study.json"])
def test_the_users_own_files_are_not_written_over(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(ValueError, match=name):
        bnp.run_study(SMOKE, tmp_path)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "mine"}


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ([], "--out"),
        (["--dry-run", "--jobs", "0"], "jobs must be at least 1"),
        (["--dry-run", "--jobs", "2", "--scheduler", "unused"], "not both"),
        (["--out", __file__], "not a folder"),
    ],
)
def test_bad_flags_are_refused(capsys, flags, complaint):
    assert main(["run", str(SMOKE), *flags]) == 2
    assert complaint in capsys.readouterr().err
