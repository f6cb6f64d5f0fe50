"""Time `bnp.lower_bound` beside a baseline, one thread each, and print a CSV.

The rows are those of BNP_DATA/benchmarks.csv whose root the baseline closes. The baseline is a
Python file with `root_bound(X, K, M)`, which returns a cost, a bound and the seconds for each.
"""

import argparse
import csv
import os
import runpy
import sys
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import bnp
from bnp.files import read_points

GAP = 1e-4


def closed_rows(folder: Path) -> list[dict[str, str]]:
    with (folder / "benchmarks.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["sketch_bound"]]
    return [
        row for row in rows if float(row["sketch_bound"]) >= float(row["best_known"]) * (1 - GAP)
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("baseline", metavar="FILE")
    root_bound = runpy.run_path(parser.parse_args().baseline)["root_bound"]
    folder = Path(os.environ["BNP_DATA"])
    warm_up = np.random.default_rng(0).normal(size=(60, 3))
    root_bound(warm_up, 3, 2)
    bnp.solve(warm_up, 3, 2)

    output, times = csv.writer(sys.stdout, lineterminator="\n"), []
    timed = ["seconds", "baseline_seconds", "baseline_bound_seconds"]
    output.writerow(["file", "n_clusters", "n_outliers", "bound", "baseline_bound", *timed])
    for row in closed_rows(folder):
        points = np.array(read_points(folder / "data" / row["file"]).X)
        counts = int(row["n_clusters"]), int(row["n_outliers"])
        began = time.perf_counter()
        bound = bnp.lower_bound(points, *counts, gap=GAP, threads=1)
        seconds = time.perf_counter() - began
        if not bound.converged or bound.value > float(row["best_known"]) * (1 + 1e-5):
            sys.exit(f"{row}: {bound}")
        _, their_bound, searching, bounding = root_bound(points, *counts)
        times.append((seconds, searching + bounding, bounding))
        bounds = f"{bound.value:.10g}", f"{their_bound:.10g}"
        output.writerow([row["file"], *counts, *bounds, *np.round(times[-1], 4)])
    means = np.exp(np.log(times).mean(axis=0))
    output.writerow(["geometric mean", "", "", "", "", *means.round(4)])


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
