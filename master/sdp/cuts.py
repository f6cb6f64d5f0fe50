"""The cuts of the SDP: how they are found, and the projection on them.

With U_ij = Z_ij / √(w_i w_j), the cut of an apex i and a set S of other items is

    Σ_{j∈S} U_ij ≤ U_ii + Σ_{j<k∈S} U_jk.

It holds for each column: if that has i and s items of S, it reads s ≤ 1 + s(s − 1)/2. Sets of one
and two give the pair and triangle cuts, and larger ones are De Rosa, Khajavirad and Wang's. A cut
is stored as a row of the apex and then S, padded with −1.

Limits on the size give two more cuts for each apex, with s_j the rows of item j:

    min_size·U_ii ≤ Σ_j s_j U_ij ≤ max_size·U_ii.

With unit weights and no outliers, they say that Z_ii is between 1 / max_size and 1 / min_size.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from master.params import SdpParams
from master.sdp.proof import AT_LEAST, AT_MOST, Part
from master.sdp.symmetric import Reals
from pricing.execution import Workers
from pricing.kernels import Floats, Ints, vectorised, vectorised_subroutine

Cuts = NDArray[np.int16]

# Separation packs a value and an index into 32 bits, so that the search for the best vectorises.
_INDEX_BITS, _VALUE_SCALE, _LARGEST_VALUE = 13, 2**13, np.float32(2**17)
_APEXES_PER_CALL = 256


class CutRows(NamedTuple):
    """Cut c is Σ coefficients[e]·Z[places[e]] ≤ 0, over e from `starts[c]`, the apex first."""

    starts: NDArray[np.uint32]
    places: NDArray[np.uint32]
    coefficients: Reals
    step_sizes: Reals


def cut_rows(cuts: Cuts, offsets: Ints, roots: Reals, part: Part) -> CutRows:
    sizes = (cuts >= 0).sum(axis=1)
    lengths = np.where(cuts[:, 1] <= AT_LEAST, len(roots), 1 + sizes * (sizes - 1) // 2)
    starts = np.append(0, np.cumsum(lengths)).astype(np.uint32)
    places, coefficients = np.empty(starts[-1], np.uint32), np.empty(starts[-1], roots.dtype)
    rows = CutRows(starts, places, coefficients, np.empty(len(cuts), roots.dtype))
    _fill_rows(cuts, offsets, 1 / roots, part.sizes, *part.limits, rows)
    return rows


@vectorised
def _fill_rows(
    cuts: Cuts,
    offsets: Ints,
    scales: Reals,
    sizes: Floats,
    least: float,
    most: float,
    rows: CutRows,
) -> None:
    _, places, coefficients, step_sizes = rows
    entry = 0
    for c in range(len(cuts)):
        apex = cuts[c, 0]
        places[entry], coefficients[entry] = offsets[apex] + apex, -(scales[apex] ** 2)
        sign = -1 if cuts[c, 1] == AT_LEAST else 1 if cuts[c, 1] == AT_MOST else 0
        if sign:
            coefficients[entry] *= sign * ((most if sign > 0 else least) - sizes[apex])
        norm, entry = coefficients[entry] ** 2, entry + 1
        for j in range(len(sizes) if sign else 0):
            if j != apex:
                places[entry] = offsets[max(j, apex)] + min(j, apex)
                coefficients[entry] = sign * sizes[j] * scales[j] * scales[apex]
                norm, entry = norm + coefficients[entry] ** 2 / 2, entry + 1
        for a in range(1, cuts.shape[1]):
            j = cuts[c, a]
            for b in range(a if j >= 0 else 0):
                k = cuts[c, b]
                places[entry] = offsets[max(j, k)] + min(j, k)
                coefficients[entry] = scales[j] * scales[k] * (-1 if b else 1)
                norm, entry = norm + coefficients[entry] ** 2 / 2, entry + 1
        step_sizes[c] = 1 / norm


@vectorised_subroutine
def sweep(matrix: Reals, rows: CutRows, mu: Reals, relaxation: float) -> None:
    """One pass of Hildreth's method, for a Z that is the positive part of the flat `matrix`.

    Every pass goes the same way. Alternating directions took three times as many steps.
    """
    starts, places, coefficients, step_sizes = rows
    real = matrix.dtype.type
    zero, factor = real(0), real(relaxation)
    for number in range(len(mu)):
        c = np.uint64(number)
        first, stop, violation = np.uint64(starts[c]), np.uint64(starts[c + np.uint64(1)]), zero
        for entry in range(first, stop):
            value = matrix[places[entry]]
            violation += coefficients[entry] * (value if value > zero else zero)
        step = violation * step_sizes[c] * factor
        step = step if step > -mu[c] else -mu[c]
        if step != zero:
            mu[c] += step
            _subtract(matrix, places, coefficients, first, stop, step * real(0.5))


@vectorised
def subtract_cuts(matrix: Reals, rows: CutRows, mu: Reals) -> None:
    starts, places, coefficients, _ = rows
    for c in range(len(mu)):
        first, stop = np.uint64(starts[c]), np.uint64(starts[c + 1])
        _subtract(matrix, places, coefficients, first, stop, mu[c] * matrix.dtype.type(0.5))


@vectorised_subroutine
def _subtract(
    matrix: Reals, places: Reals, coefficients: Reals, first: Any, stop: Any, half: float
) -> None:
    """An entry below the diagonal takes half of its term, and its mirror image the other half."""
    matrix[places[first]] -= half * coefficients[first]
    for entry in range(first, stop):
        matrix[places[entry]] -= half * coefficients[entry]


def size_cuts(factor: Reals, part: Part, known: Cuts) -> Cuts:
    """The new cuts on sizes that U = factor·factorᵀ violates, or nearly."""
    found = [known[:0]]
    if len(factor) > 1 and (part.least > 0 or part.most < math.inf):
        diagonal, rows = np.square(factor).sum(axis=1) + 1e-12, factor @ (part.sizes @ factor)
        is_small, is_large = rows < 1.03 * part.least * diagonal, rows > 0.97 * part.most * diagonal
        for kind, is_near in ((AT_LEAST, is_small & (part.least > 0)), (AT_MOST, is_large)):
            is_near[known[known[:, 1] == kind, 0]] = False
            found.append(cuts := np.full((is_near.sum(), known.shape[1]), -1, dtype=np.int16))
            cuts[:, 0], cuts[:, 1] = np.flatnonzero(is_near), kind
    return np.concatenate(found)


def separate(
    factor: Reals,
    threshold: float,
    effort: float,
    params: SdpParams,
    rng: np.random.Generator,
    workers: Workers,
) -> Cuts:
    """Cuts that U = factor·factorᵀ violates by more than `threshold` times their U_ii."""
    size, matrix = len(factor), (factor @ factor.T).astype(np.float32, copy=False)
    n_tries, n_kept = (math.ceil(effort * n) for n in (params.tries_per_item, params.cuts_per_item))
    found = np.full((size, n_kept, 1 + params.largest_cut), -1, dtype=np.int16)
    calls = [
        (matrix, first, found[first : first + _APEXES_PER_CALL], n_tries, threshold, seed)
        for first in range(0, size, _APEXES_PER_CALL)
        for seed in [int(rng.integers(1, 2**31 - 1))]
    ]
    workers.run(_separate, calls)
    return found[found[:, :, 0] >= 0]


@vectorised
def _separate(
    matrix: Reals, first: int, found: Cuts, n_tries: int, threshold: float, seed: int
) -> None:
    """From each of some partners j of an apex, grow S greedily. Keep the deepest cuts."""
    size, (n_kept, width) = len(matrix), found.shape[1:]
    partners, gains = np.empty(size, np.int64), np.empty(size, np.float32)
    members, depths = np.empty(width, np.int64), np.empty(n_kept)
    inverse_norms = np.empty(width)
    for a in range(width):
        inverse_norms[a] = (1 + a * (a + 1) / 4) ** -0.5
    for i in range(first, first + len(found)):
        diagonal, n_partners, shallowest = matrix[i, i], 0, 0
        for j in range(size):
            partners[n_partners] = j
            n_partners += (matrix[i, j] > np.float32(0.05) * diagonal) & (j != i)
        if n_partners == 0 or not diagonal > 1e-30:
            continue
        # Items are in the order of their clusters, so the partners span a short range.
        low, high = np.uint64(partners[0]), np.uint64(partners[n_partners - 1] + 1)
        scale = np.float32(_VALUE_SCALE / diagonal)
        for slot in range(n_kept):
            depths[slot] = threshold * diagonal
        for attempt in range(min(n_partners, n_tries)):
            seed = (seed * 1103515245 + 12345) & (2**31 - 1)
            drawn = attempt + (seed * (n_partners - attempt) >> 31)
            j, partners[drawn] = partners[drawn], partners[attempt]
            for k in range(low, high):
                gains[k] = matrix[np.uint64(i), k]
            members[0], members[1], gains[i] = i, j, -np.inf
            violation = matrix[i, j] - diagonal
            depth, n_members = violation * inverse_norms[1], 2
            for a in range(2, width):
                gains[j], best = -np.inf, np.int32(0)
                for k in range(low, high):
                    gains[k] -= matrix[np.uint64(j), k]
                    value = gains[k] * scale
                    value = value if value > np.float32(0) else np.float32(0)
                    value = value if value < _LARGEST_VALUE else _LARGEST_VALUE
                    packed = np.int32(np.int32(np.int32(value) << _INDEX_BITS) | np.int32(k))
                    best = packed if packed > best else best
                if best >> _INDEX_BITS == 0:
                    break
                members[a] = j = int(best & ((1 << _INDEX_BITS) - 1))
                violation += gains[j]
                if violation * inverse_norms[a] > depth:
                    depth, n_members = violation * inverse_norms[a], a + 1
                elif a > 2:
                    break
            if depth > depths[shallowest]:
                depths[shallowest] = depth
                for a in range(width):
                    found[i - first, shallowest, a] = members[a] if a < n_members else -1
                for slot in range(n_kept):
                    shallowest = slot if depths[slot] < depths[shallowest] else shallowest
