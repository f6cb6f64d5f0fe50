"""Configs are expanded and checked in full, without running anything."""

import itertools
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bnp
from bnp.cli import main
from bnp.studies.config import read_config
from bnp.studies.plan import plan_runs
from tests.bnp.studies.harness import ROOT
from tests.support import needs_data, slow

FILE = 'version = 1\n[[instances]]\nfile = "points.csv"\nn_clusters = 2\n'
LINE = 'version = 1\n[[instances]]\ngenerator = "line"\nn_clusters = 2\n'
POINTS = "x,y,w\n" + "".join(f"{n}.5,{n * n % 7}.5,{1 + n % 3}\n" for n in range(20))


@pytest.fixture
def plan(tmp_path, monkeypatch):
    """From a config's text to its runs."""
    monkeypatch.delenv("BNP_DATA", raising=False)
    (tmp_path / "points.csv").write_text(POINTS)

    def list_runs(text, encoding="utf-8"):
        (tmp_path / "study.toml").write_bytes(text.encode(encoding))
        return bnp.run_study(tmp_path / "study.toml", dry_run=True)

    return list_runs


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (
            FILE + "n_outlier = 1",
            "[[instances]] 1: unknown key 'n_outlier'; did you mean 'n_outliers'?",
        ),
        (FILE + "[solver]\nTime-Limit = 1", "did you mean 'time_limit'?"),
        (FILE + "[solvers]", "did you mean 'solver'?"),
        (FILE + '[solver]\nmethod = ["bnp", "heuristik"]', "did you mean 'heuristic'?"),
        (FILE + '[solver]\ncallback = "f"', "unknown key 'callback'"),
        (FILE + "gap = 0.1", "'gap' belongs in [solver]"),
        (FILE + "[baseline]\nn_inits = 3", "did you mean 'n_init'?"),
        (FILE.replace("points", "pionts"), "BNP_DATA is not set; did you mean 'points.csv'?"),
        (FILE.replace("file", "fiel"), "did you mean 'file'?"),
        (LINE.replace('"line"', '"pareto"'), "did you mean 'pareto-front'?"),
        (LINE + 'distribution = "gausian"', "did you mean 'gaussian'?"),
        (LINE + "standardize = true", "belongs with file"),
        (LINE + 'file = "points.csv"', "not both"),
        (FILE + '[solver]\nmethod = "dp"', "(points.csv) with [solver]: method='dp' needs 1-D"),
        (FILE + '[solver]\nmethod = ["bnp", "heuristic"]\nmaster = "simplex"', "has no part in"),
        (
            FILE + 'columns = "x"\noutlier_costs = "w"\nn_outliers = 3\n[solver]\nmethod = "dp"',
            "equal",
        ),
        (FILE + 'center = "medoid"\n[baseline]', "KMeans has no medoids"),
        (FILE + 'center = "mean"\n[solver]\ncenter = "medoid"', "also in [solver]"),
        (FILE + "n_outliers = [0, 20]", "every point to be an outlier"),
        (FILE + 'n_outliers = "5"', "without quotes"),
        (FILE + 'n_outliers = "100%"', "below 100%"),
        (FILE + "n_outliers = 0.05", "whole number"),
        (FILE + "n_outliers = []", "empty list"),
        (FILE + "n_outliers = [[1]]", "flat list"),
        (FILE + "n_outliers = [0, 1]\nbest_known = 3", "cost of one problem"),
        (FILE + "best_known = [3, 4]", "takes one value"),
        (FILE + 'standardize = "no"', "true or false"),
        (FILE + "[solver]\ngap = nan", "gap must be"),
        (FILE + "[solver]\nseed = 1979-05-27", "seed must be"),
        (FILE + "n_outliers = 5%", "line 5"),
        (FILE.replace("n_clusters = 2", ""), "give n_clusters"),
        (FILE.replace("version = 1", ""), "version = 1"),
        (FILE.replace("version = 1", "version = 2\nnovelty = 1"), "version 2, but this bnp reads"),
        (FILE.replace("version = 1", 'version = "one"'), "unknown format version"),
        ("version = 1", "no [[instances]]"),
        (LINE + "n_points = 1e12", "at most 100,000,000"),
        (LINE + "n_points = 1e8\nseed = [1, 2, 3, 4, 5, 6]", "at most 500,000,000"),
        (LINE + f"seed = {[*range(400)]}\n[solver]\nseed = {[*range(400)]}", "160,000 runs"),
    ],
    ids=lambda text: text[-30:],
)
def test_a_fault_is_named(plan, text, complaint):
    with pytest.raises(ValueError, match=re.escape(complaint)):
        plan(text)


def test_a_late_fault_stops_everything_before_it_starts(tmp_path, capsys):
    config = tmp_path / "study.toml"
    config.write_text(LINE + '[[instances]]\nfile = "absent.csv"\nn_clusters = 2')
    assert main(["run", str(config), "--out", str(tmp_path / "out")]) == 2
    assert "[[instances]] 2: no file 'absent.csv'" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_dry_run_lists_the_runs_and_writes_nothing(tmp_path, capsys):
    config = tmp_path / "study.toml"
    config.write_text(LINE + 'n_outliers = [0, "0.7%"]')
    assert main(["run", str(config), "--out", str(tmp_path / "out"), "--dry-run"]) == 0
    *rows, summary = capsys.readouterr().out.splitlines()[1:]
    assert [row.split()[:5] for row in rows] == [["line", "1000", "1", "2", m] for m in "07"]
    assert summary == "2 runs: 2 pending"
    assert not (tmp_path / "out").exists()


@given(*[st.lists(st.integers(1, 9), min_size=1, max_size=3, unique=True)] * 3)
def test_lists_are_crossed_in_order(ks, ms, seeds):
    instance = {"generator": "line", "n_points": 20, "n_clusters": ks, "n_outliers": np.array(ms)}
    config = {"version": 1, "instances": [instance], "solver": {"seed": tuple(seeds)}}
    runs = bnp.run_study(config, dry_run=True)
    listed = list(zip(runs.n_clusters, runs.n_outliers, runs.seed, strict=True))
    assert listed == list(itertools.product(ks, ms, seeds))
    assert runs.run.is_unique


_KEYS = "n_clusters n_outliers trim n_points seed gap time_limit threads method name init weights"
_JUNK = st.recursive(
    st.sampled_from([-1, 0, 3, 0.5, np.inf, np.nan, 10**400, True, "", "x", "3%", "\0", {}]),
    lambda inner: st.lists(inner, max_size=2),
    max_leaves=2,
)


@given(st.sampled_from(["instances", "solver", "baseline"]), st.sampled_from(_KEYS.split()), _JUNK)
def test_junk_is_planned_or_refused_with_its_place(table, key, junk):
    config = {"version": 1, "instances": {"generator": "line", "n_points": 9, "n_clusters": 2}}
    config[table] = config.get(table, {}) | {key: junk}
    try:
        answer = bnp.run_study(config, dry_run=True).status[0]
    except ValueError as error:
        answer = str(error)
    assert answer == "pending" or answer.startswith("the config: [")


def test_two_spellings_of_a_run_are_one_run(plan):
    plain = plan(FILE + "n_outliers = 2\n[solver]\ntime_limit = 60")
    wordy = plan(FILE + 'n_outliers = [2.0, "10 %"]\n[solver]\ntime_limit = 60.0\ngap = 1e-4')
    shared = plan(FILE + "[solver]\ntime_limit = 60\ntrim = 0.1")
    assert list(plain.run) == list(wordy.run) == list(shared.run)


@pytest.mark.parametrize(
    ("instance", "start", "expected"),
    [
        ({"file": "gaps.csv", "drop_missing": True}, "label\n0\nNA\n0\n1\n1\n", [0, 0, 1, 1]),
        ({"file": "gaps.csv", "drop_missing": True, "standardize": True}, "x\n10\n20\n", [-1, 1]),
        ({"generator": "line", "n_points": 5}, "0\n0\n1\n1\n-1\n", [0, 0, 1, 1, -1]),
    ],
)
def test_a_start_goes_by_the_files_rows_and_units(tmp_path, monkeypatch, instance, start, expected):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "gaps.csv").write_text("x\n10\nNA\n10\n20\n20\n")
    (tmp_path / "start.csv").write_text(start)
    posed = instance | {"n_clusters": 2, "n_outliers": 1}
    config = read_config({"version": 1, "instances": posed, "solver": {"init": "start.csv"}})
    assert plan_runs(config)[0].task.init.ravel().tolist() == expected


def test_every_change_to_data_or_options_makes_another_run(plan, tmp_path):
    (tmp_path / "start.csv").write_text("a,b,c\n0.5,0.5,1\n9.5,9.5,1\n")
    changes = ["", "standardize = true", 'weights = "w"', 'outlier_costs = "w"', "time_limit = 5"]
    changes += ['columns = ["x", "y"]', 'center = "medoid"', '[solver]\ninit = "start.csv"']
    changes += [f"[solver]\n{line}" for line in ("seed = 1", "gap = 0.1", "threads = 1")]
    names = [plan(FILE + change).run[0] for change in changes]
    (tmp_path / "start.csv").write_text("a,b,c\n0.5,0.5,1\n9.5,9.5,2\n")
    names.append(plan(FILE + '[solver]\ninit = "start.csv"').run[0])
    (tmp_path / "points.csv").write_text(POINTS.replace("19.5", "19.500000001"))
    names.append(plan(FILE).run[0])
    assert len(set(names)) == len(names)


def test_the_last_digit_of_a_timestamp_counts(plan, tmp_path):
    names = set()
    for last in (2, 3):
        (tmp_path / "points.csv").write_text(
            "t\n" + "".join(f"{2**60 + n}\n" for n in (0, 1, last))
        )
        names.add(plan(FILE).run[0])
    assert len(names) == 2


def test_a_list_of_columns_is_one_choice(plan):
    assert list(plan(FILE + 'columns = ["x", 2]').dimension) == [2]
    assert list(plan(FILE + 'exclude = ["x", "w"]').dimension) == [1]


def test_names_show_what_varies(plan):
    runs = plan(
        FILE + 'columns = [["x"], ["x", "y"]]\n[[solver]]\nmaster = ["simplex", "proximal"]\n'
        '[[solver]]\nmethod = "heuristic"\nseed = [0, 1]\n[baseline]\nn_init = 7'
    )
    assert list(runs.instance.unique()) == [
        'points.csv (columns=["x"])',
        'points.csv (columns=["x", "y"])',
    ]
    assert list(runs.solver[:5]) == [
        *("bnp, master=simplex", "bnp, master=proximal"),
        *("heuristic", "heuristic", "KMeans(n_init=7)"),
    ]


def test_files_are_sought_beside_the_config_and_then_in_bnp_data(plan, tmp_path, monkeypatch):
    (tmp_path / "shared" / "data").mkdir(parents=True)
    for rows, name in enumerate(["points.csv", "top.csv", "data/top.csv", "data/deep.csv"], 5):
        (tmp_path / "shared" / name).write_text("x\n" + "1.5\n" * rows)
    monkeypatch.setenv("BNP_DATA", str(tmp_path / "shared"))
    runs = plan(FILE.replace('"points.csv"', '["points.csv", "top.csv", "deep.csv"]'))
    assert list(runs.n_points) == [20, 6, 8]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_config_saved_on_windows_reads_the_same(plan, encoding):
    text = FILE + 'name = "Zürich"\n'
    assert plan(text.replace("\n", "\r\n"), encoding).equals(plan(text))


def test_a_code_page_is_refused_by_line(plan):
    with pytest.raises(ValueError, match="line 5 is not UTF-8"):
        plan(FILE + 'name = "Zürich"\n', "cp1252")


@slow
@needs_data
def test_the_shipped_configs_are_valid():
    configs = [*ROOT.glob("experiments/*.toml"), *ROOT.glob("experiments/benchmarks/*.toml")]
    runs = {path.stem: bnp.run_study(path, dry_run=True) for path in configs}
    suites = {"classic": 20, "published": 27, "outliers": 24, "large": 20, "scale": 4}
    suites |= {"everyday": 23, "sos-sdp": 37}
    assert {name: (runs[name].solver == "bnp").sum() for name in suites} == suites
