"""The command, as a user types it."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import bnp
from bnp.cli import main
from bnp.heuristics.incumbent import Incumbent
from bnp.runtime.compilation import NOTICE

ROOT = Path(__file__).parents[3]
EXAMPLE = str(ROOT / "experiments" / "example.csv")


@pytest.fixture
def run(capfd, tmp_path, monkeypatch):
    """Runs a command line in a folder with some small files; returns status, output, errors."""
    monkeypatch.chdir(tmp_path)
    files = {
        "line.csv": "x\n0\n2\n10\n12\n99\n",
        "mixed.csv": "name,x,w\na,0,3\nb,4,1\nc,99,1\n",
        "weights.csv": "0\n1\n1\n1\n1\n",
        "labels.csv": "label\n0\n0\n1\n1\n-1\n",
        "centres.csv": "x\n1\n11\n",
        "nan.csv": "x,y\n1,2\n3,nan\n",
        "four.tsp": "NAME: t\nDIMENSION: 4\nNODE_COORD_SECTION\n1 0 0\n2 0 2\n3 9 0\n4 9 2\nEOF\n",
    }
    for name, text in files.items():
        Path(name).write_text(text)

    def command(line):
        return main([*line.split(), "--quiet"]), *capfd.readouterr()

    return command


def test_the_example_is_what_its_script_prints():
    script = ROOT / "experiments" / "make_example.py"
    assert subprocess.check_output([sys.executable, script], text=True) == Path(EXAMPLE).read_text()


def test_the_example_in_a_process_of_its_own():
    command = [sys.executable, "-m", "bnp", "solve", EXAMPLE, "-k", "3", "-m", "5"]
    output = subprocess.check_output(command, text=True, cwd=ROOT)
    assert output.split()[:2] == ["status", "optimal"]
    assert "120 121 122 123 124" in output


def test_the_run_that_compiles_says_so_and_agrees_with_later_ones(tmp_path):
    command = [sys.executable, "-m", "bnp", "bound", EXAMPLE, "-k", "7", "-m", "3", "--json"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.run(
            command, capture_output=True, text=True, cwd=ROOT, env=environment, check=True
        )
        for _ in range(2)
    )
    assert (first.stderr, second.stderr) == (f"{NOTICE}\n", "")
    assert json.loads(first.stdout)["pi"] == json.loads(second.stdout)["pi"]


def test_json_is_one_object_with_every_field(run):
    status, out, err = run("solve line.csv -k 2 -m 1 --json")
    result = json.loads(out)
    assert (status, err) == (0, "")
    assert result.pop("stats")["method"] == "dp"
    assert result == {
        "format_version": 1,
        "status": "optimal",
        "objective": 4,
        "lower_bound": pytest.approx(4),
        "gap": pytest.approx(0, abs=1e-9),
        "labels": [0, 0, 1, 1, -1],
        "centers": [[1], [11]],
        "outliers": [4],
        "medoids": None,
        "ranges": [[0, 2], [10, 12]],
    }


@pytest.mark.parametrize(
    ("line", "objective"),
    [
        ("four.tsp -k 2", 4),
        ("four.tsp -k 2 --center medoid", 8),
        ("four.tsp -k 2 --master proximal --pricer miqp --branching ryan-foster --seed 3", 4),
        ("line.csv -k 2 -m 1% --method compact --gap 1e-6 --node-limit 999", 4),
        ("line.csv -k 2 --trim 0.2", 4),
        ("line.csv -k 2 -m 1 --weights weights.csv", 2),
        ("line.csv -k 2 -m 1 --outlier-costs weights.csv", 2),
        ("line.csv -k 2 -m 1 --init labels.csv --time-limit 0", 4),
        ("line.csv -k 2 -m 1 --init centres.csv --time-limit 0", 4),
        ("mixed.csv -k 1 -m 1 --columns x --weights w", 12),
    ],
)
def test_flags_reach_the_solver(run, line, objective):
    status, out, _ = run(f"solve {line} --json")
    assert (status, json.loads(out)["objective"]) == (0, objective)


def test_bound(run):
    assert json.loads(run("bound line.csv -k 2 -m 1 --json")[1])["value"] == pytest.approx(4, 1e-4)
    assert "converged    yes" in run("bound line.csv -k 2 -m 1")[1]


@pytest.mark.parametrize(
    ("flag", "budgets"), [("2", [0, 1, 2]), ("20%", [0, 1]), ("0,40%", [0, 2])]
)
def test_tradeoff(run, flag, budgets):
    rows = json.loads(run(f"tradeoff line.csv -k 2 -m {flag} --json")[1])["rows"]
    expected = {0: 104, 1: 4, 2: 2}
    assert {row["n_outliers"]: row["objective"] for row in rows} == {
        m: expected[m] for m in budgets
    }
    assert len(run(f"tradeoff line.csv -k 1,2 -m {flag}")[1].splitlines()) == 1 + 2 * len(budgets)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("solve absent.csv -k 2", "absent.csv"),
        ("solve nan.csv -k 1", "line 3"),
        ("solve mixed.csv -k 1", "--columns"),
        ("solve mixed.csv -k 1 --columns x --weights mass", "--weights"),
        ("solve line.csv", "-k"),
        ("solve line.csv -k 0", "n_clusters"),
        ("solve line.csv -k 2 -m many", "-m"),
        ("solve line.csv -k 2 -m 5", "every point"),
        ("solve line.csv -k 2 -m 100%", "-m"),
        ("solve line.csv -k 2 -m 5% --trim 0.1", "not both"),
        ("solve line.csv -k 2 --weights centres.csv", "weights has shape"),
        ("solve four.tsp -k 2 --method dp", "use method="),
        ("tradeoff line.csv -k 2,x -m 1", "-k"),
    ],
)
def test_bad_input_is_one_line_and_status_2(run, line, cause):
    status, out, err = run(line)
    assert (status, out, len(err.splitlines())) == (2, "", 1)
    assert cause in err


@pytest.mark.parametrize("command", ["solve", "bound", "tradeoff"])
def test_ctrl_c_prints_the_result_and_gives_status_130(run, monkeypatch, command):
    monkeypatch.setattr(Incumbent, "search", lambda *_: signal.raise_signal(signal.SIGINT))
    status, out, _ = run(f"{command} four.tsp -k 2 -m 1 --json")
    assert status == 130
    assert "interrupted" in out
    assert json.loads(out)["format_version"] == 1


def test_progress_is_redrawn_in_place_on_a_terminal(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert main(["solve", EXAMPLE, "-k", "3", "-m", "5", "--json"]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["status"] == "optimal"
    assert "238.066795" in err.split("\r")[-1]


def test_the_version_is_the_packages(capsys):
    with pytest.raises(SystemExit):
        main(["--version"])
    assert capsys.readouterr().out == f"bnp {bnp.__version__}\n"
