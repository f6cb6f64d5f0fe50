"""No false claim verifies, whatever is done to the file."""

import copy
from base64 import b64decode, b64encode
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bnp
from bnp.certificates.check_bound import normalised_in
from bnp.normalise import Frame
from bnp.problem import tree_node
from pricing.decisions import Decisions
from tests import truth
from tests.bnp.certificates.harness import (
    CLOUD,
    PLANE,
    claim_bound,
    places,
    put,
    run,
    saved,
    subjects,
    verified,
)
from tests.support import FULL, make_problem

TREES = ["ryan-foster", "region", "node limit"]
NEWER = ["matrix", "rules", "rules by sdp"]


def failures(file, points, **data):
    verdict = verified(file, points, **data)
    assert not verdict.ok
    return subjects(verdict.failed)


@pytest.mark.parametrize("name", ["root", *TREES, "sdp", "medoids", "dp", *NEWER])
def test_a_raised_bound(name):
    file, points = run(name)
    claim_bound(file, file["objective"] * (1 + 1e-9))
    assert failures(file, points) == ["lower bound", "gap"]


def test_a_bound_raised_no_further_than_the_objective():
    file, points = run("node limit")
    claim_bound(file, file["objective"])
    assert failures(file, points) == ["lower bound"]


@pytest.mark.parametrize("name", ["ryan-foster", "dp"])
def test_a_poor_clustering_passed_off_as_optimal(name):
    file, points = run(name)
    poor = saved(bnp.solve(points, 2, 0, method="heuristic"))
    file |= {key: poor[key] for key in ("objective", "labels", "centers", "outliers", "ranges")}
    claim_bound(file, poor["objective"])
    assert failures(file, points) == ["lower bound"]


@pytest.mark.parametrize(
    ("name", "path", "value", "subject"),
    [
        ("root", ("labels", 0), lambda old: 1 - old, "objective"),
        ("root", ("labels", 0), 2, "labels"),
        ("root", ("labels", 0), -2, "labels"),
        ("root", ("labels", 0), -1, "outliers"),
        ("root", ("labels",), lambda old: old[1:], "labels"),
        ("root", ("labels",), [0] * 30, "labels"),
        ("root", ("objective",), lambda old: old * (1 - 1e-9), "objective"),
        ("root", ("centers", 1, 1), lambda old: old + 1e-9, "centers"),
        ("root", ("medoids",), [0, 1], "centers"),
        ("root", ("ranges",), [[0, 1], [2, 3]], "ranges"),
        ("root", ("problem", "n_clusters"), 1, "labels"),
        ("root", ("problem", "n_clusters"), 3, "lower bound"),
        ("root", ("problem", "n_outliers"), 1, "lower bound"),
        ("root", ("problem", "n_outliers"), 1e308, "lower bound"),
        ("root", ("problem", "gap"), 0, "status"),
        ("root", ("status",), "feasible", "status"),
        ("region", ("problem", "n_outliers"), 2, "outliers"),
        ("region", ("outliers",), lambda old: old[1:], "outliers"),
        ("node limit", ("status",), "optimal", "status"),
        ("node limit", ("gap",), 0, "gap"),
        ("medoids", ("medoids", 0), lambda old: old + 1, "centers"),
        ("medoids", ("medoids", 0), 99, "centers"),
        ("medoids", ("problem", "center"), "mean", "objective"),
        ("dp", ("ranges", 0, 0), lambda old: old - 1, "ranges"),
        ("dp", ("ranges",), None, "ranges"),
        ("dp", ("problem", "n_outliers"), 3, "lower bound"),
    ],
)
def test_a_changed_field(name, path, value, subject):
    file, points = run(name)
    old = file
    for key in path:
        old = old[key]
    put(file, path, value(old) if callable(value) else value)
    assert subject in failures(file, points)


def test_a_changed_label_on_a_row_of_no_weight():
    weights = np.append(0, np.ones(29))
    file = saved(bnp.solve(CLOUD, 2, weights=weights))
    file["labels"][0] = 1 - file["labels"][0]
    assert failures(file, CLOUD, weights=weights) == ["centers"]


def test_changed_data():
    file, points = run("region")
    nudged = points.copy()
    nudged[7, 1] = np.nextafter(nudged[7, 1], 9)
    for other in nudged, points[::-1], points[1:], points.reshape(20, 3):
        assert failures(file, other) == ["data"]
    assert failures(file, points, weights=np.full(30, 2)) == ["data"]
    assert failures(file, points, outlier_costs=np.full(30, 2)) == ["data"]


def test_changed_data_with_a_checksum_to_match():
    file, points = run("root")
    file["problem"] = saved(bnp.solve(points * 0.99, 2, method="heuristic"))["problem"]
    assert failures(file, points * 0.99) == ["objective", "centers", "lower bound"]


@pytest.mark.parametrize("name", ["root", *TREES])
def test_any_removed_leaf(name):
    for number in range(len(run(name)[0]["certificate"]["leaves"])):
        file, points = run(name)
        del file["certificate"]["leaves"][number]
        assert failures(file, points) == ["cover"]


@pytest.mark.parametrize("key", ["at_least", "low", "high"])
def test_regions_that_leave_a_gap_between_them(key):
    file, points = run("region")
    decisions = (step for leaf in file["certificate"]["leaves"] for step in leaf["decisions"])
    decision = next(step for step in decisions if "at_least" in step)
    decision[key] = decision[key] + 1 if key == "at_least" else [0.123, 0.456]
    assert failures(file, points) == ["cover"]


@pytest.mark.parametrize("name", ["root", "ryan-foster", "region", "sdp"])
@pytest.mark.parametrize(
    "alter",
    [
        lambda duals: duals | {"pi": [0.3 * pi for pi in duals["pi"]]},
        lambda duals: duals | {"pi": [30 * pi for pi in duals["pi"]]},
        lambda duals: duals | {"pi": [1e300] * len(duals["pi"])},
        lambda duals: duals | {"pi": duals["pi"][1:]},
        lambda duals: duals | {"nu": [*duals["nu"], 1]},
        lambda duals: duals | {"is_ray": True},
        lambda duals: None,
    ],
)
def test_altered_duals(name, alter):
    file, points = run(name)
    for leaf in file["certificate"]["leaves"]:
        leaf["duals"] = alter(leaf["duals"])
    assert failures(file, points) == ["lower bound"]


def repacked(text, kind, change):
    return b64encode(change(np.frombuffer(b64decode(text), kind)).astype(kind).tobytes()).decode()


@pytest.mark.parametrize(
    ("key", "alter", "reason"),
    [
        ("mu", lambda mu: np.append(-1e-9, mu[1:]), "a multiplier is negative"),
        ("mu", lambda mu: 0 * mu, "not positive definite"),
        ("slack", lambda slack: slack + 1e3, "not positive definite"),
        ("cuts", lambda cuts: np.append(30, cuts[1:]), "a point outside its part"),
        ("sigma", lambda sigma: -sigma, "a multiplier is negative"),
        ("sigma", lambda sigma: 0.9 * sigma, "not positive definite"),
        ("sigma", lambda sigma: 1.1 * sigma, "its duals prove only"),
        ("points", lambda points: [points[1], *points[1:]], "its parts overlap"),
        ("points", lambda points: [30, *points[1:]], "a point that is not there"),
    ],
)
def test_altered_multipliers(key, alter, reason):
    file, points = run("sdp")
    for leaf in file["certificate"]["leaves"]:
        (part,) = leaf["duals"]["parts"]
        kind = {"mu": "<f4", "slack": "<f4", "cuts": "<i2"}.get(key)
        part[key] = repacked(part[key], kind, alter) if kind else alter(part[key])
    assert reason in verified(file, points).failed[0]


def test_a_bound_raised_a_little_above_what_the_multipliers_prove():
    file, points = run("sdp")
    claim_bound(file, file["lower_bound"] * (1 + 1e-8))
    assert failures(file, points) == ["lower bound"]


@pytest.mark.parametrize("offset", [1e11, 1e13, 1e15])
def test_a_frame_that_drops_an_axis_cannot_pass_rounding_off_as_spread(offset):
    near = np.array([[0, 0], [12, -16], [-12, 16], [0, 0], [0.375, -0.5]])
    points = near + np.outer([0, 0, 0, 1, 1], [0.8 * offset, 0.6 * offset])
    frame = Frame(1.0, 1.0, 1e300, np.array([[0.6], [-0.8]]))
    projected = normalised_in(frame, make_problem(points, 4)).problem
    items = tree_node(projected, Decisions()).items
    exact = [Fraction(x) * Fraction(0.6) - Fraction(y) * Fraction(0.8) for x, y in points]
    found = [Fraction(x) for x in items.positions[items.of_point, 0]]
    errors = [abs(found[n] - found[0] - exact[n] + exact[0]) for n in (3, 4)]
    assert max(errors) <= items.position_errors[items.of_point[3:]].min()


def test_duals_that_lose_their_regions_or_claim_an_ancestor():
    for change in lambda nu: {"nu": [0] * len(nu)}, lambda nu: {"nu": [], "depth": 0}:
        file, points = run("region")
        for leaf in file["certificate"]["leaves"]:
            leaf["duals"] |= change(leaf["duals"]["nu"])
        assert failures(file, points) == ["lower bound"]


def test_a_column_that_only_exact_pricing_finds(monkeypatch):
    monkeypatch.setattr(
        "bnp.certificates.check_leaf.descend", lambda *_: type("", (), {"best": 0.0})
    )
    file, points = run("node limit")
    claim_bound(file, file["objective"])
    assert "its duals prove at most" in verified(file, points).failed[0]


def test_a_frame_that_stretches_the_data():
    """Lengths doubled and duals to match would prove four times the bound."""
    file, points = run("root")
    certificate = file["certificate"]
    certificate["frame"]["rotation"] = (2 * np.array(certificate["frame"]["rotation"])).tolist()
    certificate["leaves"][0]["duals"]["pi"] = [
        4 * pi for pi in certificate["leaves"][0]["duals"]["pi"]
    ]
    claim_bound(file, 3.9 * file["lower_bound"])
    assert "not orthogonal" in verified(file, points).failed[0]


@settings(max_examples=150)
@given(st.data())
def test_no_certificate_proves_more_than_the_optimum(data):
    file, points = run("ryan-foster")
    claim_bound(file, truth.optimum(PLANE, 2, 2) * (1 + 1e-8))
    frame, leaves = file["certificate"]["frame"], file["certificate"]["leaves"]
    factors = st.sampled_from([1, 1, 1, 2, 0.5, 1.01, -1, 0, 2.0**-500, 2.0**500, 1e-300, 1e300])
    for name in "length_unit", "cost_unit", "widest_gap":
        frame[name] *= data.draw(factors)
    factor, shift = data.draw(factors), data.draw(st.sampled_from([0, 0.1, 1e17, -1]))
    for leaf in leaves:
        leaf["duals"]["pi"] = [pi * factor + shift for pi in leaf["duals"]["pi"]]
    assert "lower bound" in failures(file, points)


@pytest.mark.parametrize("name", ["region", "sdp", "medoids", "dp", *NEWER[: 3 if FULL else 1]])
def test_nonsense_anywhere_gives_a_verdict_or_a_clear_error(name):
    whole, points = run(name)
    nonsense = [None, "x", -1, 0.5, 10**15, 10**400, 1e308, True, [], [[]], {}]
    for number, path in enumerate(places(whole)):
        for value in nonsense[number % 3 :: 3]:
            file = copy.deepcopy(whole)
            put(file, path, value)
            try:
                verdict = verified(file, points)
            except ValueError as error:
                assert "result.json: " in str(error)  # noqa: PT017
            else:
                is_claim = path[0] in ("objective", "labels", "centers", "outliers", "status")
                assert not (verdict.ok and is_claim and file != whole)


def chain(file, splits):
    """Make the tree a chain of splits, with its deepest leaf first."""
    duals = file["certificate"]["leaves"][-1]["duals"]
    path = [side for side, _ in splits]
    deepest = duals | {"depth": len(path), "nu": [1.0] * sum("low" in side for side in path)}
    leaves = [
        {"decisions": [*path[:n], other], "duals": duals} for n, (_, other) in enumerate(splits)
    ]
    file["certificate"]["leaves"] = [{"decisions": path, "duals": deepest}, *leaves]


def test_conflicts_with_too_many_cases_are_refused():
    points = np.random.default_rng(0).normal(size=(120, 2))
    file = saved(bnp.solve(points, 1))
    chain(file, [({"apart": [n, n + 1]}, {"together": [n, n + 1]}) for n in range(119)])
    assert "too many cases" in verified(file, points).unchecked[0]


def test_regions_with_too_many_cells_are_refused(monkeypatch):
    monkeypatch.setattr("bnp.certificates.check_leaf._MOST_STEPS_FOR_CELLS", 2000)
    file, points = run("root")
    boxes = [{"low": [n, None][:: (-1) ** n], "high": [None, None]} for n in range(30)]
    chain(file, [({"at_most": 0} | box, {"at_least": 1} | box) for box in boxes])
    assert "too many cells" in verified(file, points).unchecked[0]


def test_a_deeper_tree_with_contradictions_is_still_a_proof():
    file, points = run("root")
    together, apart = {"together": [0, 1]}, {"apart": [0, 1]}
    chain(file, [(together, apart), (apart, together), ({"kept": 0}, {"dropped": 0})])
    assert verified(file, points)
    chain(file, [({"kept": 30}, {"dropped": 30})])
    assert "not there" in verified(file, points).failed[0]


def test_a_leaf_that_fixes_one_site_too_many():
    file, points = run("matrix")
    leaves, medoid = file["certificate"]["leaves"], file["medoids"][0]
    fixed = [one for leaf in leaves for one in leaf["decisions"] if len(one["medoids"]) > 1]
    assert fixed
    for decision in fixed:
        decision["medoids"].append(medoid)
    assert failures(file, points) == ["lower bound"]


def test_a_missing_side_of_a_split_on_sites():
    file, points = run("matrix")
    del file["certificate"]["leaves"][0]
    assert failures(file, points) == ["cover"]


def test_a_bound_from_a_tree_on_sites_is_no_bound_on_means():
    (file, points), medoids = run("root"), saved(bnp.solve(CLOUD, 2, center="medoid"))
    file["certificate"] = medoids["certificate"]
    assert failures(file, points) == ["lower bound"]


@pytest.mark.parametrize("name", ["rules", "rules by sdp"])
def test_a_bound_under_rules_is_no_bound_without_them(name):
    file, points = run(name)
    assert bnp.solve(points, 2, 2).objective < file["lower_bound"]
    for rule in "min_size", "max_size", "cannot_link":
        file["problem"].pop(rule, None)
    assert failures(file, points) == ["lower bound"]


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        ({"min_size": 15}, "a cluster has size 14, but min_size is 15"),
        ({"max_size": 13}, "but max_size is 13"),
        ({"n_clusters": 3}, "exactly 3 clusters, not 2"),
        ({"must_link": [[2, 4]]}, "rows 2 and 4 must link"),
        ({"cannot_link": [[0, 1]]}, "rows 0 and 1 cannot link"),
    ],
)
def test_labels_that_break_a_rule(rule, cause):
    file, points = run("rules")
    file["labels"][0] = file["labels"][1] = max(file["labels"][0], 0)
    file["problem"] |= rule | ({"min_size": 1} if "max_size" in rule else {})
    assert any(line.startswith("rules") and cause in line for line in verified(file, points).failed)


@pytest.mark.parametrize(
    ("name", "given"),
    [("rules", {"min_size": 13}), ("root", {"max_size": 30}), ("medoids", {"metric": "euclidean"})],
)
def test_a_metric_or_a_rule_that_the_result_does_not_state(name, given):
    assert failures(*run(name), **given) == ["data"]


def test_whole_costs_in_a_huge_unit():
    file = saved(
        bnp.solve(matrix := np.round(run("matrix")[1]), 3, center="medoid", metric="precomputed")
    )
    file["certificate"]["frame"]["cost_unit"] = 2.0**990
    for leaf in file["certificate"]["leaves"]:
        leaf["duals"]["pi"] = [1e100] * len(matrix)
    assert failures(file, matrix) == ["lower bound"]
