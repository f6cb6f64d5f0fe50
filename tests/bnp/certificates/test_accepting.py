"""True results verify, however they were found and however they ended."""

import itertools
import json
import math
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bnp
from bnp.certificates.check_leaf import LeafChecker
from bnp.plugins import OutlierSplit, PairSplit
from bnp.runtime.clock import Clock
from bnp.solvers.tree.leaves import Leaves, children_of
from tests.bnp.certificates.harness import (
    CLOUD,
    LINE,
    PLANE,
    RUNS,
    data_of,
    run,
    saved,
    subjects,
    verified,
)
from tests.support import (
    case_options,
    hard_cases,
    instances_with_a_root_gap,
    load,
    needs_data,
    random_instance,
)


@pytest.mark.parametrize(
    ("name", "status", "decision"),
    [
        ("root", "optimal", None),
        ("ryan-foster", "optimal", "dropped"),
        ("region", "optimal", "at_least"),
        ("node limit", "node_limit", "kept"),
        ("medoids", "optimal", "decisions"),
    ],
)
def test_runs_that_closed_at_the_root_or_branched_or_were_cut_off(name, status, decision):
    file, points = run(name)
    leaves = file["certificate"]["leaves"]
    assert file["status"] == status
    assert f'"{decision}"' in json.dumps(leaves) if decision else len(leaves) == 1
    verdict = verified(file, points)
    assert verdict.ok, str(verdict)
    assert {"cover", "lower bound", "objective", "status"} <= set(subjects(verdict.checked))


@pytest.mark.parametrize("branching", ["ryan-foster", "region"])
def test_trees_of_random_instances(branching):
    decisions = set()
    for number, (points, options, _) in enumerate(instances_with_a_root_gap(8)):
        parts = {"master": ["simplex", "proximal"][number % 2], "branching": branching}
        file = saved(bnp.solve(points, **options, **parts, gap=1e-8, node_limit=25))
        assert verified(file, points, **data_of(options))
        leaves = file["certificate"]["leaves"]
        decisions |= {key for leaf in leaves for decision in leaf["decisions"] for key in decision}
    assert {"together", "apart"} <= decisions if branching == "ryan-foster" else "low" in decisions


@settings(max_examples=40)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["auto", "bnp", "heuristic", "dp-heuristic"]),
    st.sampled_from(["mean", "medoid"]),
    st.sampled_from([1e-60, 1, 1e60]),
    st.sampled_from([0, 1e9]),
)
def test_any_result_verifies_at_any_scale(seed, method, center, scale, offset):
    points, options = random_instance(seed)
    points = (points + offset) * scale
    if "weights" in options:
        options["weights"][seed % len(points)] = 0
    result = bnp.solve(points, **options, method=method, center=center)
    verdict = bnp.verify(result, points, **data_of(options))
    assert verdict.ok, str(verdict)
    assert verified(saved(result), points, **data_of(options)) == verdict


@pytest.mark.parametrize("case", hard_cases(), ids=lambda case: case["name"])
def test_hard_cases(case):
    options = case_options(case)
    for method in "auto", "bnp":
        file = saved(bnp.solve(case["points"], **options, method=method))
        assert verified(file, case["points"], **data_of(options))


@needs_data
def test_a_published_instance():
    points = load("gr202.tsp")
    assert verified(saved(bnp.solve(points, 10, 2)), points)


@pytest.mark.parametrize("n_points", [90, 260])
def test_a_run_in_too_many_dimensions_for_exact_pricing(n_points, monkeypatch):
    ticks = iter(range(120))
    points = np.random.default_rng(0).normal(size=(n_points, 40))
    with monkeypatch.context() as patch:
        patch.setattr(Clock, "expired", lambda _: next(ticks, None) is None)
        result = bnp.solve(points, 3, 4)
    assert (result.status, result.gap < 0.5) == ("time_limit", True)
    assert "that of the semidefinite relaxation" in result.message
    file = saved(result)
    verdict = verified(file, points)
    assert verdict.ok
    assert "by factorising the matrices" in str(verdict)
    duals = file["certificate"]["leaves"][0]["duals"]
    duals["pi"] = [1.5 * value if n % 2 else 0.5 * value for n, value in enumerate(duals["pi"])]
    assert not verified(file, points)


def test_runs_that_the_clock_stops_at_any_moment(monkeypatch):
    def stopped_after(calls):
        ticks = itertools.count()
        with monkeypatch.context() as patch:
            patch.setattr(Clock, "expired", lambda _: next(ticks) >= calls)
            return bnp.solve(points, **options, gap=1e-7), next(ticks)

    (points, options, _), bounds = next(instances_with_a_root_gap(1)), set()
    for calls in np.linspace(0, stopped_after(np.inf)[1], 20):
        result, _ = stopped_after(calls)
        assert verified(saved(result), points, **data_of(options))
        bounds |= {result.lower_bound} if result.status == "time_limit" else set()
    assert len(bounds) >= 3


def test_a_leaf_that_a_farkas_ray_shows_empty(monkeypatch):
    """One cluster cannot hold two points that are apart, when both are kept."""
    split = Leaves.split

    def with_an_empty_leaf(leaves, leaf, branches):
        if leaf is not leaves.root:
            return split(leaves, leaf, branches)
        others = []
        for choice in OutlierSplit(0), OutlierSplit(1), PairSplit(0, 1):
            leaf, other = split(leaves, leaf, children_of(choice))
            others.append(other)
        return [leaf, *others]

    monkeypatch.setattr(Leaves, "split", with_an_empty_leaf)
    points, costs = [0, 1, 2, 30, 40], [3, 2, 2, 2, 2]
    file = saved(bnp.solve(points, 1, 3, outlier_costs=costs))
    rays = [leaf["duals"] for leaf in file["certificate"]["leaves"] if leaf["duals"]["is_ray"]]
    assert verified(file, points, outlier_costs=costs)
    rays[0]["pi"] = [0, 0, 1, 1, 1]
    assert "ray does not show" in verified(file, points, outlier_costs=costs).failed[0]


def test_integers_too_large_for_a_float_count_to_their_last_digit():
    stamps = 1_700_000_000_000_000_000 + np.array([0, 1, 3, 1000, 1001, 1003, 99999])
    file = saved(bnp.solve(stamps, 2, 1))
    assert verified(file, stamps)
    assert subjects(verified(file, stamps + np.eye(7, dtype=int)[0]).failed) == ["data"]


def test_the_same_numbers_in_any_form():
    file, _ = run("ryan-foster")
    assert verified(file, np.asfortranarray(np.where(PLANE == 0, -0.0, PLANE)), weights=[1] * 7)


def test_what_is_said_of_methods_without_a_certificate():
    def on_the_bound(points, method):
        verdict = bnp.verify(bnp.solve(points, 2, 2, method=method), points)
        assert not verdict.failed
        lines = [*verdict.checked, *verdict.unchecked]
        return verdict.ok, lines[subjects(lines).index("lower bound")]

    assert on_the_bound(PLANE, "heuristic") == (True, "lower bound: 0, which needs no proof")
    for method in "dp", "compact":
        ok, line = on_the_bound(LINE, method)
        assert ok
        assert "running the exact 1-D programme again" in line
    ok, line = on_the_bound(PLANE, "compact")
    assert not ok
    assert "'compact' gives no certificate; solve with method 'bnp'" in line


@pytest.mark.parametrize("name", ["region", "dp"])
def test_a_time_limit_leaves_the_bound_unchecked(name):
    verdict = verified(*run(name), time_limit=0)
    assert (verdict.ok, verdict.failed, subjects(verdict.unchecked)) == (False, (), ["lower bound"])
    assert verified(*run(name), time_limit=math.inf)


def test_ctrl_c_leaves_the_bound_unchecked(monkeypatch):
    monkeypatch.setattr(LeafChecker, "_require_fit", lambda *_: signal.raise_signal(signal.SIGINT))
    verdict = verified(*run("region"))
    assert (verdict.ok, verdict.interrupted, verdict.failed) == (False, True, ())
    assert verdict.unchecked[0].startswith("lower bound: interrupted after 0 of")


def test_verifying_needs_neither_scip_nor_a_master(tmp_path):
    for name in RUNS:
        file, points = run(name)
        (tmp_path / f"{name}.json").write_text(json.dumps(file))
        np.save(tmp_path / f"{name}.npy", points)
    script = f"""
import sys
for module in "pyscipopt", "master.simplex", "master.proximal", "scipy.optimize", "bnp.api":
    sys.modules[module] = None  # importing it now fails
from bnp.cli import main
sys.exit(max(main(["verify", name + ".json", name + ".npy"]) for name in {list(RUNS)}))
"""
    environment = os.environ | {"PYTHONPATH": str(Path(bnp.__file__).parents[1])}
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stdout.count("Verified.")) == (0, len(RUNS)), done.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, ""),
        ({"time_limit": 0}, "The time limit was reached."),
        ({"node_limit": 1}, "The node limit was reached."),
        ({"method": "heuristic"}, "A heuristic proves nothing."),
        ({"gap": 0}, "The search ended, but"),
    ],
)
def test_an_open_gap_is_explained(options, message):
    result = bnp.solve(CLOUD, 3, 3, **options)
    assert result.message.startswith(message)
    assert bool(result.message) == (result.status != "optimal")
    assert bnp.verify(result, CLOUD)
