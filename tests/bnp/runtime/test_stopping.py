"""Limits, Ctrl-C and exceptions, at any moment of a run."""

import itertools
import logging
import signal
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import psutil
import pytest

import bnp
from bnp.runtime.clock import Clock
from bnp.runtime.jit import NOTICE, compiling_ahead, watching_compilation
from bnp.solvers.warm_up import compile_late_kernels
from master.textbook import RestrictedMaster
from pricing.exact import PRICERS
from pricing.spatial import price_spatial
from tests import truth
from tests.support import FULL, assert_is_sound, instances_with_a_root_gap, random_instance, slow

MASTERS = ["simplex", "proximal", "textbook"]
POINTS, OPTIONS = [0, 10, 10.1, 20, 20.1, 50, 50.1], {"n_clusters": 2, "n_outliers": 2}


def at_pricing_call(monkeypatch, call, action):
    """Run `action` at the given exact pricing call, and note that in the list returned."""
    calls, reached = itertools.count(), []

    def pricer(subproblem, search, deadline):
        if next(calls) == call:
            reached.append(call)
            action(deadline)
        return price_spatial(subproblem, search, deadline)

    monkeypatch.setitem(PRICERS, "spatial", pricer)
    return reached


@pytest.mark.usefixtures("no_local_search")
@pytest.mark.parametrize("master", MASTERS)
@pytest.mark.parametrize("status", ["time_limit", "interrupted"])
@slow
def test_stopped_at_any_pricing_call_the_bound_is_true(master, status, monkeypatch):
    def stop(clock):
        if status == "interrupted":
            signal.raise_signal(signal.SIGINT)
        else:
            clock.limit = 0

    n_below_the_root = 0
    for points, options, optimum in instances_with_a_root_gap(3):
        for call in range(40):
            reached = at_pricing_call(monkeypatch, call, stop)
            result = bnp.solve(points, **options, master=master, pricer="spatial", gap=1e-7)
            assert_is_sound(result, points, options, optimum)
            assert result.status == ("optimal" if result.gap <= 1e-7 else status)
            if not reached:
                break
            n_below_the_root += result.stats.depth > 0
    assert n_below_the_root > 10
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize("method", ["bnp", "compact", "dp", "dp-heuristic", "heuristic"])
def test_stopped_at_any_look_at_the_clock_the_result_is_sound(method, monkeypatch):
    optimum = truth.optimum(POINTS, **OPTIONS)
    for stop_at in [*range(30), *range(30, 400, 3 if FULL else 17)]:
        looks = itertools.count()
        monkeypatch.setattr(Clock, "expired", lambda _, n=looks, last=stop_at: next(n) >= last)
        result = bnp.solve(POINTS, **OPTIONS, method=method)
        assert_is_sound(result, POINTS, OPTIONS, optimum)
        assert (result.status == "optimal") == (result.gap <= 1e-4)
        if next(looks) <= stop_at:
            break


@pytest.mark.parametrize("method", ["bnp", "compact"])
@pytest.mark.parametrize("limit", [0, 1, 2])
def test_node_limit(method, limit):
    result = bnp.solve(POINTS, **OPTIONS, method=method, node_limit=limit)
    assert (result.status, result.stats.nodes) == ("node_limit", limit)
    assert_is_sound(result, POINTS, OPTIONS, truth.optimum(POINTS, **OPTIONS))


def test_a_time_limit_of_zero_still_gives_a_clustering():
    points, options = random_instance(1, dimension=2)
    result = bnp.solve(points, **options, time_limit=0)
    assert result.status == "time_limit"
    assert_is_sound(result, points, options, truth.optimum(points, **options))


@pytest.mark.parametrize("master", MASTERS)
def test_an_exception_in_any_callback_reaches_the_caller_as_itself(master, monkeypatch, capfd):
    error = ZeroDivisionError("mine")

    def fail(_):
        raise error

    n_calls = bnp.solve(POINTS, **OPTIONS, master=master, pricer="spatial").stats.exact_pricings
    for call in range(n_calls):
        at_pricing_call(monkeypatch, call, fail)
        with pytest.raises(ZeroDivisionError) as caught:
            bnp.solve(POINTS, **OPTIONS, master=master, pricer="spatial")
        assert caught.value is error
    assert capfd.readouterr() == ("", "")


def test_a_traceback_from_the_tree_can_show_scips_variables(monkeypatch):
    def fail(master, *_):
        variable = master._y[0]
        raise LookupError(variable.name)

    monkeypatch.setattr(RestrictedMaster, "restrict", fail)
    with pytest.raises(LookupError) as caught:
        bnp.solve(POINTS, **OPTIONS, method="bnp")
    assert repr(caught.traceback[-1].locals["variable"]) == str(caught.value)


def test_a_second_ctrl_c_raises(monkeypatch):
    at_pricing_call(monkeypatch, 0, lambda _: [signal.raise_signal(signal.SIGINT) for _ in "12"])
    with pytest.raises(KeyboardInterrupt):
        bnp.solve(POINTS, **OPTIONS, pricer="spatial")


def test_an_interrupted_bound_says_so(monkeypatch):
    at_pricing_call(monkeypatch, 1, lambda _: signal.raise_signal(signal.SIGINT))
    bound = bnp.lower_bound(POINTS, **OPTIONS, pricer="spatial")
    assert (bound.interrupted, bound.converged) == (True, False)
    assert bound.value <= truth.lp_bound(POINTS, **OPTIONS)


def test_solves_in_other_threads():
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(lambda m: bnp.solve(POINTS, **OPTIONS, master=m), MASTERS * 2))
    assert [result.status for result in results] == ["optimal"] * 6


def test_compilation_is_announced_once_and_kept_off_the_clock():
    clock, notices = Clock(), []
    with watching_compilation(clock, [lambda: notices.append(NOTICE)]):
        assert numba.njit(lambda x: x + 1)(1) + numba.njit(lambda x: x + 2)(1) == 5
    assert notices == [NOTICE]
    assert clock.compile_seconds > 0


def test_the_library_prints_only_when_asked(capfd, caplog):
    caplog.set_level(logging.WARNING)
    bnp.solve(np.array(POINTS), **OPTIONS, method="bnp")
    assert capfd.readouterr() == ("", "")

    bnp.solve(np.array(POINTS), **OPTIONS, method="bnp", verbose=True)
    out, err = capfd.readouterr()
    assert out == ""
    assert ["time", "nodes", "incumbent", "bound", "gap"] in map(str.split, err.splitlines())
    assert "66.01166667" in err.splitlines()[-1]


def test_the_process_that_compiles_ahead_runs_and_never_outlives_the_solve():
    def helpers():
        return [child for child in psutil.Process().children() if child not in before]

    compile_late_kernels()
    before = psutil.Process().children()
    with compiling_ahead(is_wanted=False) as start:
        start()
        assert not helpers()
    with compiling_ahead(is_wanted=True) as start:
        start()
        assert len(helpers()) == 1
    assert not helpers()
