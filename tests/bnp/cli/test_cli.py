"""The command, as a user types it."""

import json
import shlex
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from sklearn.datasets import load_iris

import bnp
from bnp.cli import formatting, main
from bnp.files import read_points
from bnp.runtime.jit import NOTICE
from bnp.solvers.heuristics.incumbent import Incumbent
from tests.support import slow

ROOT = Path(__file__).parents[3]
EXAMPLE = str(ROOT / "experiments" / "example.csv")


def test_the_example_is_what_its_script_prints():
    script = ROOT / "experiments" / "make_example.py"
    assert subprocess.check_output([sys.executable, script], text=True) == Path(EXAMPLE).read_text()


def in_a_process(*arguments):
    """What Python prints, what else it says, and the packages that it loads."""
    command = [sys.executable, "-X", "importtime", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, check=True)
    lines = done.stderr.splitlines()
    imports = {line for line in lines if line.startswith("import time:")}
    loaded = {line.split("|")[-1].strip().split(".")[0] for line in imports}
    return done.stdout, [line for line in lines if line not in imports], loaded


def test_the_example_in_a_process_that_loads_no_slow_library():
    out, _, loaded = in_a_process("-m", "bnp", "solve", EXAMPLE, "-k", "3", "-m", "5")
    assert out.split()[:2] == ["status", "optimal"]
    assert "120 121 122 123 124" in out
    assert loaded & {"bnp", "pandas", "openpyxl", "matplotlib", "sklearn"} == {"bnp"}


def test_the_help_does_not_wait_for_numpy():
    assert in_a_process("-m", "bnp", "--help")[2] & {"bnp", "numpy"} == {"bnp"}


# Only kernels that may reorder sums can round differently when they come from the cache.
WITHOUT_THEIR_CACHE = """
import sys
from bnp.cli import main
from pricing.cache import KernelCache

def load(cache, signature, context, real=KernelCache.load_overload):
    is_reordering = f"@vectorised\\ndef {cache._name}(" in cache._source.read_text("utf-8")
    return None if is_reordering else real(cache, signature, context)

KernelCache.load_overload, KernelCache.save_overload = load, lambda *_: None
sys.exit(main())
"""


@slow
def test_the_run_that_compiles_says_so_and_agrees_with_later_ones(run):
    line = ["bound", EXAMPLE, "-k", "7", "-m", "3", "--json"]
    run(shlex.join(line))  # fills the cache, if this is the first test
    fresh, notices, _ = in_a_process("-c", WITHOUT_THEIR_CACHE, *line)
    cached, later_notices, _ = in_a_process("-m", "bnp", *line)
    assert (notices, later_notices) == ([NOTICE], [])
    assert json.loads(fresh)["pi"] == json.loads(cached)["pi"]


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
        "message": "",
        "columns": ["x"],
        "dropped_rows": [],
        "scaling": None,
        "notices": [],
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
        ("mixed.csv -k 1 -m 1 --weights w --threads 1", 12),
        ("mixed.csv -k 1 --exclude w --skip-lines 4 --delimiter , --encoding ascii", 8),
        ("four.tsp -k 1 --standardize", 8),
    ],
)
def test_flags_reach_the_solver(run, line, objective):
    status, out, _ = run(f"solve {line} --json")
    assert (status, json.loads(out)["objective"]) == (0, objective)


@pytest.mark.parametrize(("delimiter", "decimal"), [",.", ";,"], ids=["write.csv", "write.csv2"])
def test_iris_as_r_saves_it(run, delimiter, decimal):
    iris = load_iris()
    names = ["Sepal.Length", "Sepal.Width", "Petal.Length", "Petal.Width"]
    rows = [[f'"{name}"' for name in ["", *names, "Species"]]]
    for n, (point, kind) in enumerate(zip(iris.data, iris.target_names[iris.target], strict=True)):
        rows.append([f'"{n + 1}"', *(f"{x:g}".replace(".", decimal) for x in point), f'"{kind}"'])
    Path("iris.csv").write_text("".join(delimiter.join(row) + "\n" for row in rows))

    status, out, err = run("solve iris.csv -k 3", quiet=False)
    assert (status, out.split()[:2]) == (0, ["status", "optimal"])
    assert float(out.split()[3]) == pytest.approx(78.85144, abs=5e-6)
    assert f"columns      {', '.join(names)}\n" in out
    assert "left out column Species (text)" in err
    assert "row labels" in err


def test_rows_keep_their_numbers_when_others_are_dropped(run):
    line = "gaps.csv -k 1 -m 1 --columns x --drop-missing"
    result = json.loads(run(f"solve {line} --center medoid --json")[1])
    assert result["labels"] == [None, 0, 0, None, -1]
    assert (result["outliers"], result["dropped_rows"]) == ([4], [0, 3])
    assert result["medoids"] in ([1], [2])
    _, out, err = run(f"solve {line}", quiet=False)
    assert "(rows, from 0: 4)" in out
    assert "dropped 2 rows of 5" in err
    duals = json.loads(run(f"bound {line} --json")[1])["pi"]
    assert [dual is None for dual in duals] == [True, False, False, True, False]


def test_the_summary_gives_standardized_centres_in_the_files_units(run):
    assert run("solve line.csv -k 2 -m 1 --standardize")[1].split()[-5:-3] == ["2", "11"]


def test_the_summary_says_why_a_gap_is_open():
    points = read_points(EXAMPLE)
    result = replace(bnp.solve(points.X, 3, method="heuristic"), message="no proof was sought")
    assert "why open     no proof was sought" in formatting.result_as_text(result, points)


def test_the_summary_fits_a_narrow_terminal(capsys, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", "50")
    main(["solve", EXAMPLE, "-k", "3", "-m", "5"])
    out = capsys.readouterr().out
    assert max(map(len, out.splitlines())) <= 50
    assert "120 121 122 123 124" in " ".join(out.split())


def test_a_name_cannot_send_codes_to_the_terminal(run):
    Path("odd.csv").write_text("\x1b[2Jx,\x1b[2Jn\n1,a\n2,b\n")
    status, out, err = run("solve odd.csv -k 1", quiet=False)
    assert (status, "\x1b" in out + err) == (0, False)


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
        ("solve mixed.csv -k 1 --columns name", "--columns"),
        ("solve gaps.csv -k 1 --drop-missing --weights w", "row 4 has -1"),
        ("solve line.csv -k 1 --threads 0", "threads"),
        ("certify line.csv centres.csv", "has 2 rows, but line.csv has 5"),
        ("solve mixed.csv -k 1 --columns x --weights mass", "--weights"),
        ("solve line.csv", "-k"),
        ("solve line.csv -k 0", "n_clusters"),
        ("solve line.csv -k 2 -m many", "-m"),
        ("solve line.csv -k 2 -m 5", "every point"),
        ("solve line.csv -k 2 -m 100%", "-m"),
        ("solve line.csv -k 2 -m 5% --trim 0.1", "not both"),
        ("solve line.csv -k 2 --weights centres.csv", "has 2 rows"),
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


@pytest.mark.parametrize(("flags", "times"), [("", 1), ("--time-limit 99", 0), ("--quiet", 0)])
@pytest.mark.parametrize("command", ["solve -m 1", "bound -m 1", "tradeoff -m 2"])
def test_a_long_run_without_a_limit_says_once_how_to_end_it(
    run, monkeypatch, command, flags, times
):
    monkeypatch.setattr("bnp.runtime.progress._SECONDS_BEFORE_ADVICE", 0.0)
    status, printed, errors = run(f"{command} line.csv -k 2 --pricer spatial {flags}", quiet=False)
    assert (status, errors.count("The gap is"), "The gap is" in printed) == (0, times, False)
    assert all(words in errors for words in ["Ctrl-C keeps", "--time-limit", "--gap"] * times)
