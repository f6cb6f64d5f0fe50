"""A bound on P(π) in any dimension, from a matrix.

With r = prize / w, the value of a set p is tᵀVt, where t is √w on p, scaled to unit length, and

    V_ij = √(w_i w_j) (|x_i − x_j|² − r_i − r_j) / 2.

Since t ≥ 0, the least eigenvalue of any symmetric matrix that is nowhere above V is a bound.
"""

import numpy as np

from pricing.kernels import EPSILON, Floats, squared_distances


def least_value(positions: Floats, weights: Floats, prizes: Floats, guess: Floats) -> float:
    """A bound on the value of every set of these items, good if `guess` is a good such matrix."""
    size, dimension = positions.shape
    radii, error = np.maximum(prizes, 0) / weights, 2 * (dimension + 8) * EPSILON
    distances = squared_distances(positions, positions)
    halves = np.sqrt(weights)[:, None] * np.sqrt(weights) / 2
    values = halves * (distances * (1 - error) - (radii[:, None] + radii) * (1 + error))
    matrix = np.minimum((guess + guess.T) / 2, np.minimum(values, values.T))
    if not np.isfinite(matrix).all():
        return -np.inf
    # LAPACK's eigenvalues are those of a matrix within a modest multiple of ε of this one.
    allowance = 8 * (size + 8) * EPSILON * float(np.linalg.norm(matrix))
    return min(float(np.linalg.eigvalsh(matrix)[0]) - allowance, 0.0)
