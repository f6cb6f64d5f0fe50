"""`bnp solve -o` and `bnp verify`."""

import io
import json
import os
import signal
from pathlib import Path

import numpy as np
import pytest

import bnp
from bnp.certificates.check_leaf import LeafChecker
from tests.bnp.certificates.harness import SAMPLES

GERMAN = (
    "Titel\nname;x;y;z;w\na;0,5;0;7;1\nb;1,5;1;8;2\nc;NA;0;1;1\nd;9;0;2;1\ne;9;2;3;3\nf;50;5;4;1\n"
)
FLAGS = "--skip-lines 1 --delimiter ';' --decimal-comma --columns x,y --weights w --drop-missing"


def change(path, **fields):
    Path(path).write_text(json.dumps(json.loads(Path(path).read_text()) | fields))


def test_the_file_is_the_json_output_with_more(run):
    status, printed, _ = run("solve four.tsp -k 2 -o result.json --json")
    file, printed = json.loads(Path("result.json").read_text()), json.loads(printed)
    assert status == 0
    assert (printed.pop("format_version"), file.pop("format_version")) == (1, 2)
    assert printed.items() <= file.items()
    assert file.keys() - printed.keys() == {"problem", "reading", "certificate"}
    status, report, errors = run("verify result.json four.tsp")
    assert (status, report.splitlines()[-1], errors) == (0, "Verified.", "")


def test_no_flag_needs_repeating_and_any_format_will_do(run, monkeypatch):
    Path("de.csv").write_text(GERMAN)
    assert run(f"solve de.csv -k 2 -m 1 {FLAGS} --standardize -o result.json")[0] == 0
    assert run("verify result.json de.csv")[0] == 0
    clean = "w,a,b\n1,0.5,0\n2,1.5,1\n1,9,0\n3,9,2\n1,50,5\n"
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(clean.encode())))
    assert run("verify result.json -")[0] == 0
    assert run("verify result.json de.csv --columns x,z")[0] == 1
    change("result.json", scaling={"mean": [0, 0], "scale": [1, 1]})
    assert "FAILED  scaling" in run("verify result.json de.csv")[1]


def test_a_result_from_the_library(run):
    np.save("points.npy", [[0, 0], [0, 2], [9, 0], [9, 2]])
    bnp.solve(np.load("points.npy"), 2).save("result.json")
    assert run("verify result.json points.npy")[0] == run("verify result.json four.tsp")[0] == 0


def test_a_file_of_weights_is_found_beside_the_data(run):
    run("solve line.csv -k 2 --weights weights.csv -o result.json")
    Path("sent").mkdir()
    for name in "line.csv", "weights.csv":
        Path(name).rename(Path("sent", name))
    assert run("verify result.json sent/line.csv")[0] == 0
    change("result.json", reading={"weights": os.devnull})
    status, _, errors = run("verify result.json sent/line.csv")
    assert status == 2
    assert "neither a column" in errors
    assert run("verify result.json sent/line.csv --weights sent/weights.csv")[0] == 0


@pytest.mark.parametrize(("name", "status"), [("version-1.json", 0), ("version-1-bare.json", 1)])
def test_stored_files(run, name, status):
    found, printed, _ = run(f"verify '{SAMPLES / name}' '{SAMPLES}/points.csv' --weights w --json")
    verdict = json.loads(printed)
    assert (found, verdict["ok"], verdict["failed"]) == (status, not status, [])


def test_exit_statuses(run, monkeypatch):
    run("solve four.tsp -k 2 -o result.json")
    run("solve four.tsp -k 2 --method compact -o compact.json")
    run("solve four.tsp -k 2 --method heuristic -o heuristic.json")
    assert run("verify heuristic.json four.tsp")[0] == 0
    status, report, _ = run("verify compact.json four.tsp")
    assert (status, "not checked  lower bound" in report) == (1, True)
    assert run("verify result.json line.csv")[0] == 1
    assert run("verify result.json four.tsp --time-limit 0")[0] == 1
    for line in "absent.json four.tsp", "four.tsp result.json", "result.json absent.csv", "- -":
        status, report, errors = run(f"verify {line}")
        assert (status, report, errors.count("\n")) == (2, "", 1)
    monkeypatch.setattr(LeafChecker, "_require_fit", lambda *_: signal.raise_signal(signal.SIGINT))
    assert run("verify result.json four.tsp")[0] == 130


def test_a_closed_pipe_is_no_verdict(run, monkeypatch):
    run("solve four.tsp -k 2 -o result.json")
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as pipe, monkeypatch.context() as patch:
        patch.setattr("sys.stdout", pipe)
        assert run("verify result.json line.csv")[0] == 1


@pytest.mark.parametrize(
    ("path", "message"), [("four.tsp", "overwrite the input"), ("absent/r.json", "no folder")]
)
def test_a_bad_output_is_refused_before_the_solve(run, path, message):
    status, printed, errors = run(f"solve four.tsp -k 2 -o {path}")
    assert (status, printed) == (2, "")
    assert message in errors
