"""A bound above a known cost is an error on every path. Only rounding is cut off."""

from dataclasses import replace

import numpy as np
import pytest

import bnp
from bnp.api import certify, estimators, solve, tradeoff_rows
from bnp.result import checked_bound
from bnp.solvers import line
from master.node import Node

POINTS = np.random.default_rng(0).normal(size=(12, 2))
FALSE = "false bound: a known clustering costs less"


def spoil(monkeypatch, owner, name, change):
    sound = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given, **named: change(sound(*given, **named)))


def test_only_rounding_is_cut_off():
    assert [checked_bound(bound, 2.0) for bound in (-1, 1, 2 + 1e-14)] == [0, 1, 2]
    for bound in 2 + 1e-7, np.nan, np.inf:
        with pytest.raises(ValueError, match=FALSE):
            checked_bound(bound, 2.0)


@pytest.mark.parametrize("center", ["mean", "medoid"])
@pytest.mark.parametrize("function", [bnp.solve, bnp.lower_bound])
def test_in_the_trees(monkeypatch, center, function):
    spoil(monkeypatch, Node, "lagrangian", lambda duals: replace(duals, bound=duals.bound + 99))
    with pytest.raises(ValueError, match=FALSE):
        function(POINTS, 3, 1, center=center)


@pytest.mark.parametrize(
    ("module", "call"),
    [
        (solve, lambda: bnp.solve(POINTS, 3)),
        (certify, lambda: bnp.certify(POINTS, np.arange(12) % 3)),
        (tradeoff_rows, lambda: bnp.tradeoff(POINTS, 3, 1)),
    ],
)
def test_after_any_method(monkeypatch, module, call):
    spoil(monkeypatch, module, "run_method", lambda found: replace(found, bound=found.bound * 1.01))
    with pytest.raises(ValueError, match=FALSE):
        call()


def test_in_the_duals_of_a_lower_bound(monkeypatch):
    spoil(monkeypatch, solve, "relax_root", lambda found: (replace(found[0], sigma=-9.0), True))
    with pytest.raises(ValueError, match=FALSE):
        bnp.lower_bound(POINTS, 3)


def test_in_a_table_from_one_programme(monkeypatch):
    spoil(monkeypatch, line, "line_tradeoff", lambda found: found | {(2, 1): (4.0, 4.1)})
    with pytest.raises(ValueError, match=FALSE):
        bnp.tradeoff([0, 1, 2, 10, 11, 12, 99], 2, 1)


def test_against_the_labels_that_certify_was_given(monkeypatch):
    best = bnp.solve(POINTS, 3)
    spoil(monkeypatch, certify, "make_result", lambda found: replace(found, lower_bound=99.0))
    with pytest.raises(ValueError, match=FALSE):
        bnp.certify(POINTS, best.labels)


def test_in_an_estimator(monkeypatch):
    spoil(monkeypatch, estimators, "solve", lambda found: replace(found, lower_bound=99.0))
    with pytest.raises(ValueError, match=FALSE):
        bnp.PartialKMeans(3).fit(POINTS)
