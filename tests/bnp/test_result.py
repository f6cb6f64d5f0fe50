"""How results show themselves."""

from dataclasses import replace

import numpy as np

import bnp

POINTS = [0, 1, 2, 10, 11, 12, 99]


def test_a_result_is_one_plain_line():
    result = replace(bnp.solve(POINTS, 2, 1), lower_bound=np.float64(11 / 3), gap=1 / 12)
    assert repr(result) == (
        "Result(status='optimal', objective=4, lower_bound=3.666666667, gap=0.0833, "
        "n_clusters=2, n_outliers=1)"
    )


def test_a_bound_is_one_plain_line():
    bound = bnp.lower_bound(POINTS, 2, 1, time_limit=0)
    assert repr(bound) == "Bound(value=0, lam=0, sigma=0, converged=False)"
