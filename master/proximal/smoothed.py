"""The smooth function of π and ν that one round of the proximal master minimises, and L-BFGS on it.

    −Σπ + max_z [z·f − |z − z_old|²/2ρ] + max_y [y·π − μ|y − y_old|²/2]
    + t·ν + max_s [−s·ν − |s − s_old|²/2ρ] + κ|π − π_old|²/2

over z ≥ 0 with Σz ≤ K, 0 ≤ y ≤ 1 within the budget, and the regions' slacks s ≥ 0. A centre's
profit f_j sums the hinge max(0, π_i − cost_ij), rounded over a width μ, less its region duals.
Nothing here enters a bound: any duals are priced exactly before they count.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from master.proximal.sizes import FAR, SizedCentres, add_cover, sized_profit
from pricing.blocks import BLOCK, Blocks, Runs, near_runs
from pricing.kernels import Bools, Floats, Ints, vectorised, vectorised_subroutine

_MEMORY = 6


class Neighbours(NamedTuple):
    """Centre j can serve the items of `runs[starts[j] : starts[j + 1]]`.

    A run is a first item, a length, and the place of its `costs`. Whole blocks are listed,
    since loops over consecutive items vectorise.
    """

    starts: Ints
    runs: Runs
    costs: NDArray[np.float32]

    @staticmethod
    def none(n_centres: int) -> "Neighbours":
        starts = np.zeros(n_centres + 1, np.int64)
        return Neighbours(starts, np.zeros((0, 3), np.uint64), np.zeros(0, np.float32))

    @staticmethod
    def joined(parts: "list[Neighbours]") -> "Neighbours":
        """Empties `parts` as it goes, so that the costs are never held twice."""
        if len(parts) == 1:
            return parts[0]
        starts, n_costs = [np.zeros(1, dtype=np.int64)], 0
        for part in parts:
            starts.append(part.starts[1:] + starts[-1][-1])
            part.runs[:, 2] += np.uint64(n_costs)
            n_costs += len(part.costs)
        runs, costs = np.concatenate([part.runs for part in parts]), np.empty(n_costs, np.float32)
        while parts:
            last = parts.pop().costs
            n_costs -= len(last)
            costs[n_costs : n_costs + len(last)] = last
        return Neighbours(np.concatenate(starts), runs, costs)


@vectorised
def find_neighbours(
    blocks: Blocks,
    reach: Floats,
    weights: Floats,
    inner_costs: Floats,
    ceilings: Floats,
    centres: Floats,
    in_conflict: Ints,
    allowed: Bools,
) -> Neighbours:
    """List the blocks in which an allowed item costs less than its ceiling, at each centre."""
    by_axis, n_items, block = blocks.by_axis, np.uint64(len(weights)), np.uint64(BLOCK)
    room, near = np.empty(len(reach)), np.empty(len(reach) + 1, np.uint64)
    most = np.int64(0)
    for j in range(len(centres)):
        for run in range(near_runs(blocks, reach, centres[j], room, near)):
            most += np.int64(near[2 * run + 1] - near[2 * run])
    starts, row = np.zeros(len(centres) + 1, np.int64), np.empty(len(weights))
    runs, costs = np.empty((most // BLOCK + len(centres), 3), np.uint64), np.empty(most, np.float32)

    n_runs, size = 0, np.uint64(0)
    for j in range(len(centres)):
        n_near = near_runs(blocks, reach, centres[j], room, near)
        for run in range(n_near):
            for i in range(near[2 * run], near[2 * run + 1]):
                row[i] = inner_costs[i]
            for axis in range(len(by_axis)):
                centre = centres[j, axis]
                for i in range(near[2 * run], near[2 * run + 1]):
                    row[i] += weights[i] * (by_axis[axis, i] - centre) ** 2
        for slot in range(len(in_conflict)):
            if not allowed[j, slot]:
                row[in_conflict[slot]] = FAR
        following = n_items  # the item that would prolong the last run
        for run in range(n_near):
            span = near[2 * run], near[2 * run + 1], block
            n_runs, size, following = _list_blocks(
                row, ceilings, span, runs, costs, n_runs, size, following
            )
        starts[j + 1] = n_runs
    return Neighbours(starts, runs[:n_runs], costs[:size])


@vectorised
def list_neighbours(rows: Floats, ceilings: Floats) -> Neighbours:
    """Like `find_neighbours`, from the (centres, items) costs."""
    n_items, block = np.uint64(len(ceilings)), np.uint64(4 * BLOCK)
    starts, costs = np.zeros(len(rows) + 1, np.int64), np.empty(rows.size, np.float32)
    runs = np.empty((rows.size // (8 * BLOCK) + 2 * len(rows), 3), np.uint64)
    n_runs, size = 0, np.uint64(0)
    for j in range(len(rows)):
        span = np.uint64(0), n_items, block
        n_runs, size, _ = _list_blocks(rows[j], ceilings, span, runs, costs, n_runs, size, n_items)
        starts[j + 1] = n_runs
    return Neighbours(starts, runs[:n_runs].copy(), costs[:size].copy())


@vectorised_subroutine
def _list_blocks(
    row: Floats,
    ceilings: Floats,
    span: tuple[np.uint64, np.uint64, np.uint64],
    runs: Runs,
    costs: NDArray[np.float32],
    n_runs: int,
    size: np.uint64,
    following: np.uint64,
) -> tuple[int, np.uint64, np.uint64]:
    """Append the blocks in which an item costs less than its ceiling, and update the last three.

    `span` is a first item, an end and the size of a block.
    """
    start, stop, block = span
    for first in range(start, stop, block):
        length, n_cheap = min(block, stop - first), 0
        for t in range(length):
            costs[size + t] = row[first + t] if row[first + t] < FAR else FAR
            n_cheap += row[first + t] < ceilings[first + t]
        if n_cheap:
            if first != following:
                runs[n_runs, 0], runs[n_runs, 1], runs[n_runs, 2] = first, 0, size
                n_runs += 1
            runs[n_runs - 1, 1] += length
            following, size = first + length, size + length
    return n_runs, size, following


class Smoothed(NamedTuple):
    """The data of one round. Neighbours that cost more than `ceilings` need not be listed."""

    neighbours: Neighbours
    ceilings: Floats
    pi_old: Floats
    stiffness: float  # κ, which keeps π from moving to where the pool has no centres
    z_old: Floats
    n_opened: int  # the first so many z are held at 1
    y_old: Floats
    y_limits: Floats
    outlier_costs: Floats
    budget: float
    n_clusters: float
    is_exactly_k: bool
    rows: Floats  # (centres, regions)
    limits: Floats
    slacks_old: Floats
    nu_ceilings: Floats
    nu_unit: float  # L-BFGS steps in multiples of this, which act like steps of π
    rho: float
    mu: float


class Maximisers(NamedTuple):
    """The z, y and s of the last evaluation, with its profits f and [σ, λ]."""

    z: Floats
    y: Floats
    slacks: Floats
    profits: Floats
    prices: Floats


@vectorised
def minimise(
    model: Smoothed, pi: Floats, found: Maximisers, n_steps: int, sized: SizedCentres | None
) -> None:
    """Take L-BFGS steps on `pi`, with ν at its end, in place, and leave its maximisers in `found`.

    If the centres are `sized`, they have no neighbours; if not, that code is not even compiled.
    SciPy's L-BFGS-B spends several times longer on a step than the function takes to evaluate.
    """
    size = len(pi)
    moves, changes = np.empty((_MEMORY, size)), np.empty((_MEMORY, size))
    curvatures, alphas = np.empty(_MEMORY), np.empty(_MEMORY)
    gradient, new_gradient = np.empty(size), np.empty(size)
    direction, trial = np.empty(size), np.empty(size)
    value, scale, n_pairs = _evaluate(model, pi, found, gradient, sized), model.mu, 0
    for _ in range(n_steps):
        oldest = max(n_pairs - _MEMORY, 0)
        for i in range(size):
            direction[i] = -gradient[i]
        for pair in range(n_pairs - 1, oldest - 1, -1):
            slot = pair % _MEMORY
            alphas[slot] = _dot(moves[slot], direction) / curvatures[slot]
            _add_multiple(direction, -alphas[slot], changes[slot])
        for i in range(size):
            direction[i] *= scale
        for pair in range(oldest, n_pairs):
            slot = pair % _MEMORY
            beta = _dot(changes[slot], direction) / curvatures[slot]
            _add_multiple(direction, alphas[slot] - beta, moves[slot])

        slope, length, new_value = _dot(gradient, direction), 1.0, np.inf
        if not slope < -1e-13 * size:
            return
        for _ in range(12):
            for i in range(size):
                trial[i] = pi[i] + length * direction[i]
            new_value = _evaluate(model, trial, found, new_gradient, sized)
            if new_value <= value + 1e-4 * length * slope:
                break
            length *= max(-0.5 * length * slope / (new_value - value - length * slope), 0.1)
        if not new_value < value:
            _evaluate(model, pi, found, gradient, sized)
            return

        curvature = length * (_dot(new_gradient, direction) - slope)
        if curvature > -1e-6 * length * slope:
            slot = n_pairs % _MEMORY
            for i in range(size):
                moves[slot, i], changes[slot, i] = trial[i] - pi[i], new_gradient[i] - gradient[i]
            curvatures[slot], scale = curvature, curvature / _dot(changes[slot], changes[slot])
            n_pairs += 1
        else:  # the function is straight here, so go further next time
            scale *= 4
        for i in range(size):
            pi[i], gradient[i] = trial[i], new_gradient[i]
        value = new_value


@vectorised_subroutine
def _evaluate(
    model: Smoothed, pi: Floats, found: Maximisers, gradient: Floats, sized: SizedCentres | None
) -> float:
    """The function's value; its gradient is each item's cover, less 1."""
    starts, runs, costs = model.neighbours
    z, y, slacks, profits, prices = found
    rows, n_items, nu_unit = model.rows, len(y), model.nu_unit
    z_old, y_old, ceilings, mu = model.z_old, model.y_old, model.ceilings, model.mu
    inverse, pi_old, stiffness = 1 / mu, model.pi_old, model.stiffness
    for j in range(len(z)):
        total = 0.0
        if sized is not None:
            total = sized_profit(sized, j, pi, mu)
        for run in range(starts[j], starts[j + 1]):
            first, place = runs[run, 0], runs[run, 2]
            for t in range(runs[run, 1]):
                gain = pi[first + t] - costs[place + t] + 0.5 * mu
                share = _clip(gain * inverse, 1.0)
                total += share * (gain - 0.5 * share * mu)
        for r in range(len(slacks)):
            total -= rows[j, r] * pi[n_items + r] * nu_unit
        profits[j] = total
        z[j] = z_old[j] + model.rho * total if j >= model.n_opened else 1.0
    n_left = model.n_clusters - model.n_opened
    prices[0] = _project_on_simplex(z[model.n_opened :], n_left, model.is_exactly_k) / model.rho
    prices[1] = _spend_budget(model, pi, y, prices[1])

    value = 0.0
    for r in range(len(slacks)):
        nu, old = pi[n_items + r] * nu_unit, model.slacks_old[r]
        slacks[r] = _clip(old - model.rho * nu, np.inf)
        # The pool may have no centre that meets the row, and then ν would never stop.
        excess = _clip(nu - model.nu_ceilings[r], np.inf)
        unused = model.limits[r] - slacks[r]
        value += unused * nu + 0.5 * (excess**2 * model.rho - (slacks[r] - old) ** 2 / model.rho)
        unused += excess * model.rho
        for j in range(len(z)):
            unused -= rows[j, r] * z[j]
        gradient[n_items + r] = unused * nu_unit
    for i in range(n_items):
        # Past its ceiling an item is covered by centres that its lists leave out.
        excess, move = _clip(pi[i] - ceilings[i], np.inf), pi[i] - pi_old[i]
        penalty = excess**2 * inverse - (y[i] - y_old[i]) ** 2 * mu + stiffness * move**2
        value += (y[i] - 1) * pi[i] + 0.5 * penalty
    # A loop that both sums and stores may round differently, depending on where its arrays lie.
    for i in range(n_items):
        excess, move = _clip(pi[i] - ceilings[i], np.inf), pi[i] - pi_old[i]
        gradient[i] = y[i] - 1 + excess * inverse + stiffness * move
    for j in range(len(z)):
        z_j = z[j]
        value += z_j * profits[j] - (z_j - z_old[j]) ** 2 / (2 * model.rho)
        if sized is not None:  # noqa: SIM102 (Numba prunes only a plain test)
            if z_j > 0:
                add_cover(sized, j, pi, mu, z_j, gradient)
        for run in range(starts[j], starts[j + 1] if z_j > 0 else 0):
            first, place = runs[run, 0], runs[run, 2]
            for t in range(runs[run, 1]):
                share = _clip((pi[first + t] - costs[place + t]) * inverse + 0.5, 1.0)
                gradient[first + t] += z_j * share
    return value


@vectorised
def lagrangian_cost(model: Smoothed, pi: Floats, found: Maximisers) -> float:
    """The cost of the smoothed assignment, with what it leaves uncovered charged at π."""
    starts, runs, costs = model.neighbours
    value, inverse = 0.0, 1 / model.mu
    for i in range(len(pi)):
        value += (1 - found.y[i]) * pi[i]
    for j in range(len(found.z)):
        for run in range(starts[j], starts[j + 1] if found.z[j] > 0 else 0):
            first, place, total = runs[run, 0], runs[run, 2], 0.0
            for t in range(runs[run, 1]):
                gain = pi[first + t] - costs[place + t]
                total += _clip(gain * inverse + 0.5, 1.0) * gain
            value -= found.z[j] * total
    return value


@vectorised_subroutine
def _project_on_simplex(z: Floats, total: float, is_exact: bool) -> float:
    """Shift `z` and clip it at 0 so that it sums to `total`, or else less; return the shift."""
    shift, n_above = 0.0, -1
    for j in range(len(z) if is_exact else 0):
        shift = max(shift, z[j] - total) if j else z[j] - total
    for _ in range(len(z) + 1):
        above, count = 0.0, 0
        for j in range(len(z)):
            above += z[j] if z[j] > shift else 0.0
            count += z[j] > shift
        if count == n_above or (above <= total and not is_exact):
            break
        shift, n_above = (above - total) / count, count
    for j in range(len(z)):
        z[j] = max(z[j] - shift, 0.0)
    return shift


@vectorised_subroutine
def _spend_budget(model: Smoothed, pi: Floats, y: Floats, lam: float) -> float:
    """Set the best y, and return the budget's price, by Newton steps from `lam` in a bracket."""
    costs, y_old, limits, inverse = model.outlier_costs, model.y_old, model.y_limits, 1 / model.mu
    low, high, stride = -1.0, np.inf, model.mu
    for _ in range(100):
        excess, slope = -model.budget, 0.0
        for i in range(len(y)):
            y[i] = _clip(y_old[i] + (pi[i] - lam * costs[i]) * inverse, limits[i])
        for i in range(len(y)):
            excess += costs[i] * y[i]
            slope += costs[i] * costs[i] if (y[i] > 0) & (y[i] < limits[i]) else 0.0
        if abs(excess) <= 1e-11 * (1 + model.budget) or (lam == 0 and excess < 0):
            break
        low, high = (lam, high) if excess > 0 else (low, lam)
        stride *= 4
        step = excess * model.mu / slope if slope > 0 else stride * np.sign(excess)
        lam = max(lam + step, 0.0)
        if not low < lam < high:
            lam = 0.5 * (max(low, 0.0) + high) if high < np.inf else low + stride
    return lam


@vectorised_subroutine
def _clip(value: float, limit: float) -> float:
    value = value if value > 0 else 0.0
    return value if value < limit else limit


@vectorised_subroutine
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@vectorised_subroutine
def _add_multiple(target: Floats, factor: float, source: Floats) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]
