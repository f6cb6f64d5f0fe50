"""Time `bnp.solve` on a line, and check the speed and memory targets.

python experiments/line_benchmark.py > experiments/results/line.csv

The data files are read from BNP_DATA/data. Each row runs in a fresh process, so that its peak
memory is its own, and is timed after a small run has loaded the compiled code.
"""

import argparse
import csv
import math
import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import bnp
from pricing.kernels import Floats

MILLION = 1_000_000
TIME_LIMIT = 60.0
EXACT = 1e-9


def mixture(rng: np.random.Generator, n_points: int) -> Floats:
    """Ten Gaussians, with 1% of the points replaced by uniform noise."""
    means, spreads = rng.uniform(-50, 50, 10), rng.uniform(0.5, 2, 10)
    sources = rng.integers(0, 10, n_points)
    points = rng.normal(means[sources], spreads[sources])
    return np.where(rng.random(n_points) < 0.01, rng.uniform(-100, 100, n_points), points)


GENERATORS: dict[str, Callable[[np.random.Generator, int], Floats]] = {
    "mixture": mixture,
    "uniform": lambda rng, n: rng.random(n),
    "gaussian": lambda rng, n: rng.normal(size=n),
    "cauchy": lambda rng, n: rng.standard_cauchy(n),
    "integers": lambda rng, n: rng.integers(0, 1000, n).astype(float),
}


class Case(NamedTuple):
    suite: str
    data: str
    n_points: int
    n_clusters: int
    trim: float
    solver: str = "bnp"


class Measured(NamedTuple):
    n_points: int
    objective: float
    gap: float
    seconds: float
    peak_mb: float


def cases() -> Iterator[Case]:
    for name in ("treering", "diamonds_price", "flights_arr_delay"):
        yield from (Case("files", name, 0, k, trim) for k in (3, 10) for trim in (0.01, 0.05))
    for n_points in (MILLION // 10, MILLION, 10 * MILLION):
        yield Case("scaling", "mixture", n_points, 10, 0.01)
    for solver in ("bnp", "ckwrap"):
        yield Case("ckwrap", "mixture", MILLION, 10, 0.0, solver)
    for name in GENERATORS:
        for k, trim in ((3, 0.05), (10, 0.05), (50, 0.01), (50, 0.05)):
            yield Case("shapes", name, MILLION, k, trim)


def measure(case: Case) -> Measured:
    """The best of three runs."""
    if case.data in GENERATORS:
        points = GENERATORS[case.data](np.random.default_rng(0), case.n_points)
    else:
        points = np.loadtxt(Path(os.environ["BNP_DATA"], "data", f"{case.data}.csv"), skiprows=1)
    run = run_ckwrap if case.solver == "ckwrap" else run_bnp
    run(points[:1000], case)
    seconds = math.inf
    for _ in range(3):
        start = time.perf_counter()
        objective, gap = run(points, case)
        seconds = min(seconds, time.perf_counter() - start)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    return Measured(len(points), objective, gap, seconds, peak * bytes_per_unit / 1e6)


def run_bnp(points: Floats, case: Case) -> tuple[float, float]:
    result = bnp.solve(points, case.n_clusters, trim=case.trim, gap=EXACT, time_limit=TIME_LIMIT)
    return result.objective, result.gap


def run_ckwrap(points: Floats, case: Case) -> tuple[float, float]:
    import ckwrap

    return float(ckwrap.ckmeans(points, case.n_clusters).withinss.sum()), 0.0


def misses(results: dict[Case, Measured]) -> Iterator[str]:
    """The targets that were not met."""
    for case, row in results.items():
        if row.gap > EXACT:
            yield f"not exact: {case}"
        if case.suite == "files" and row.seconds > 10:
            yield f"over 10 s: {case}"
        if case.n_points == MILLION and (row.seconds > 30 or row.peak_mb > 2000):
            yield f"over 30 s or 2 GB: {case}"
        tenth = results.get(case._replace(n_points=case.n_points // 10))
        if tenth and row.seconds > 15 * tenth.seconds:
            yield f"over 15 times the time for ten times the points: {case}"
        if case.solver == "ckwrap":
            ours = results[case._replace(solver="bnp")]
            if ours.seconds > row.seconds or abs(ours.objective / row.objective - 1) > EXACT:
                yield "slower than ckwrap, or at another cost"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("suites", nargs="*", help="files, scaling, ckwrap, shapes; default: all")
    suites = parser.parse_args().suites
    chosen = [case for case in cases() if not suites or case.suite in suites]
    if not chosen:
        parser.error("there is no such suite")
    if "BNP_DATA" not in os.environ and any(case.suite == "files" for case in chosen):
        parser.error("set BNP_DATA to the folder that holds data/")

    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow([*Case._fields, *Measured._fields[1:]])
    results = {}
    for case in chosen:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            row = results[case] = pool.apply(measure, (case,))
        figures = f"{row.objective:.10g}", f"{row.gap:.0e}", f"{row.seconds:.3f}"
        writer.writerow([*case._replace(n_points=row.n_points), *figures, round(row.peak_mb)])
        sys.stdout.flush()
    sys.exit("\n".join(misses(results)) or None)


if __name__ == "__main__":
    main()
