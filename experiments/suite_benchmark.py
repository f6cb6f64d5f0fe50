"""Run the suites of BNP_DATA/benchmarks.csv, and check each result against its reference value.

python experiments/suite_benchmark.py classic outliers --time-limit 20 > table.csv
"""

import argparse
import csv
import os
import sys
from pathlib import Path

import bnp
from bnp.files import read_table

# Reference values are rounded to about six digits.
ROUNDING = 1e-5
FIELDS = [
    "suite",
    "file",
    "n_clusters",
    "n_outliers",
    "status",
    "objective",
    "lower_bound",
    "gap",
    "nodes",
    "seconds",
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("suites", nargs="+")
    parser.add_argument("--time-limit", type=float, default=20.0)
    parser.add_argument("--gap", type=float, default=1e-4)
    arguments = parser.parse_args()
    if "BNP_DATA" not in os.environ:
        parser.error("set BNP_DATA to the folder that holds benchmarks.csv and data/")
    root = Path(os.environ["BNP_DATA"])

    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(FIELDS)
    for row in csv.DictReader((root / "benchmarks.csv").read_text().splitlines()):
        if row["suite"] not in arguments.suites:
            continue
        table = read_table(root / "data" / row["file"])
        result = bnp.solve(
            table.numbers(range(table.n_columns)),
            int(row["n_clusters"]),
            int(row["n_outliers"]),
            gap=arguments.gap,
            time_limit=arguments.time_limit,
        )
        if result.lower_bound > float(row["best_known"] or "inf") * (1 + ROUNDING):
            sys.exit(f"the bound {result.lower_bound} is above a known cost: {row}")
        figures = f"{result.objective:.10g}", f"{result.lower_bound:.10g}", f"{result.gap:.1e}"
        effort = result.stats.nodes, f"{result.stats.seconds:.2f}"
        writer.writerow([*(row[field] for field in FIELDS[:4]), result.status, *figures, *effort])
        sys.stdout.flush()


if __name__ == "__main__":
    main()
