"""The problem in a certificate's frame, once it is plain that the frame makes nothing dearer."""

import math

import numpy as np

from bnp.certificates.verdict import require
from bnp.normalise import Frame, apply_frame
from bnp.problem import Problem

_MOST_STRETCH = 1e-12
# Within these, no product in pricing overflows or loses digits.
_LARGEST_COORDINATE, _LARGEST_WEIGHT = 1e75, 1e120


def problem_in(frame: Frame, problem: Problem) -> Problem:
    """No clustering costs more in it, times `cost_unit`, than in `problem`.

    The weights are derived from the units here, so no choice of units can inflate a cost.
    """
    require(math.frexp(frame.length_unit)[0] == 0.5, "the frame's length_unit is no power of two")
    require(frame.cost_unit > 0, "the frame's cost_unit is not positive")
    require(frame.widest_gap > 0, "the frame's widest_gap is not positive")
    with np.errstate(all="ignore"):
        if (rotation := frame.rotation) is not None:
            require(rotation.shape == (problem.dimension,) * 2, "the frame's rotation is not L × L")
            stretch = np.linalg.norm(rotation.T @ rotation - np.eye(len(rotation)))
            require(stretch <= _MOST_STRETCH, "the frame's rotation is not orthogonal")
        moved = apply_frame(frame, problem.tightened()).problem
    is_in_range = (
        np.abs(moved.points).max() <= _LARGEST_COORDINATE
        and 1 / _LARGEST_WEIGHT <= moved.weights.min() <= moved.weights.max() <= _LARGEST_WEIGHT
    )
    require(is_in_range, "the frame's units are out of all proportion to the data")
    return moved
