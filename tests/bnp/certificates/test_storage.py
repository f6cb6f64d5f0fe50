"""Saving and loading, and the files of earlier releases."""

import gc
import json
import pickle
import weakref
from dataclasses import asdict

import numpy as np
import pytest

import bnp
from bnp.solvers.tree.search import Search
from tests.bnp.certificates.harness import PLANE, RUNS, SAMPLES, run, saved, subjects

POINTS = np.loadtxt(SAMPLES / "plain.csv", delimiter=",", skiprows=1)
WEIGHTS = [1, 2, 1, 1, 3, 1, 1]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.json"


@pytest.mark.parametrize("name", RUNS)
def test_loading_gives_back_every_field(name, path):
    points, options = RUNS[name]
    result = bnp.solve(points, **{"n_clusters": 2, "n_outliers": 2} | options)
    result.save(path)
    loaded = bnp.load(path)
    np.testing.assert_equal(asdict(loaded), asdict(result))
    assert (loaded.status, loaded.labels.dtype) == (bnp.Status(result.status), np.int64)
    assert json.dumps(saved(loaded)) == json.dumps(saved(result))


@pytest.mark.parametrize(
    "name",
    [
        "version-1.json",
        "version-1-bare.json",
        "version-2.json",
        "version-3-sites.json",
        "version-3-rules.json",
    ],
)
def test_saving_a_loaded_file_loses_nothing_not_even_what_is_unknown(name, path):
    file = json.loads((SAMPLES / name).read_text()) | {"later": [1]}
    file["stats"]["later"] = 2
    path.write_text(json.dumps(file))
    assert saved(bnp.load(path)) == file


def test_a_stored_certificate_still_verifies():
    result = bnp.load(SAMPLES / "version-1.json")
    assert (result.labels.tolist(), result.outliers.tolist()) == ([-1, 0, 0, 0, -1, 1, 1], [0, 4])
    assert bnp.verify(result, POINTS, weights=WEIGHTS)


def test_stored_multipliers_of_merged_rows_still_verify():
    verdict = bnp.verify(SAMPLES / "version-2.json", np.repeat(POINTS, 3, axis=0))
    assert verdict.ok
    assert "by factorising" in str(verdict)


@pytest.mark.parametrize("name", ["version-3-sites.json", "version-3-rules.json"])
def test_stored_results_under_a_metric_or_rules_still_verify(name):
    assert bnp.verify(SAMPLES / name, np.loadtxt(SAMPLES / "cloud.csv"))


def test_only_what_older_releases_would_misread_takes_the_newest_version():
    versions = {name: run(name)[0]["format_version"] for name in ("root", "matrix", "rules")}
    assert versions == {"root": 2, "matrix": 3, "rules": 3}


def test_a_stored_tree_still_verifies():
    assert bnp.verify(SAMPLES / "version-1-tree.json", np.loadtxt(SAMPLES / "cloud.csv"))


@pytest.mark.parametrize(
    ("name", "weights"), [("first-release.json", None), ("version-1-bare.json", WEIGHTS)]
)
def test_a_bare_output_is_checked_but_for_its_bound(name, weights):
    verdict = bnp.verify(SAMPLES / name, POINTS, weights=weights)
    assert (verdict.ok, verdict.failed, subjects(verdict.unchecked)) == (False, (), ["lower bound"])
    assert "objective" in subjects(bnp.verify(SAMPLES / name, 2 * POINTS, weights=weights).failed)


def test_a_result_is_picklable_and_lets_the_solver_go(monkeypatch):
    solvers, explore = [], Search.explore

    def noting(search, *arguments):
        solvers.extend([weakref.ref(search), weakref.ref(search.leaves.root)])
        return explore(search, *arguments)

    monkeypatch.setattr(Search, "explore", noting)
    result = bnp.solve(PLANE, 2, 2, callback=lambda _: None)
    gc.collect()
    assert {solver() for solver in solvers} == {None}
    assert bnp.verify(pickle.loads(pickle.dumps(result)), PLANE)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_as_other_programs_save_it(encoding, path):
    file, points = run("region")
    path.write_text(json.dumps(file, indent=2, sort_keys=True), encoding, newline="\r\n")
    assert bnp.verify(path, points)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: "", "empty"),
        (lambda text: text[:-50], "cut short"),
        (lambda text: "x,y\n1,2\n", "not JSON"),
        (lambda text: "[" * 200_000, "nested too deeply"),
        (lambda text: "[1]", "must be an object"),
        (lambda text: '{"format_version": 1, "value": 3}', "not a result of bnp solve"),
        (lambda text: text.replace('"format_version": 2', '"format_version": 4'), "later release"),
        (lambda text: text.replace('"gap"', '"lower_bound": 1, "gap"', 1), "given twice"),
        (lambda text: text.replace('"objective"', '"cost"'), "objective is missing"),
        (lambda text: text.replace('"pi": [', '"pi": [NaN, '), r"leaves\[0\].duals.pi\[0\] must"),
        (lambda text: text.replace('"labels": [', '"labels": [0.5, '), "whole number, not 0.5"),
        (lambda text: text.replace('"dropped_rows": []', '"dropped_rows": [1]'), "label is null"),
    ],
)
def test_a_malformed_file_is_refused_by_name(spoil, message, path):
    path.write_text(spoil(json.dumps(run("root")[0])))
    with pytest.raises(ValueError, match=f"result.json: .*{message}"):
        bnp.load(path)


def test_bad_paths_and_arguments(tmp_path):
    with pytest.raises(ValueError, match="no such file"):
        bnp.load(tmp_path / "absent.json")
    with pytest.raises(ValueError, match="there is no folder"):
        bnp.load(SAMPLES / "version-1.json").save(tmp_path / "absent" / "result.json")
    with pytest.raises(ValueError, match="Result or a path, not ndarray"):
        bnp.verify(POINTS, SAMPLES / "version-1.json")
