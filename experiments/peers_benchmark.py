"""Compare `bnp` with other tools for medoids and for cluster sizes, and print the table as CSV.

The data comes from BNP_DATA, and the other tools from `pip install ".[benchmark]"`.
"""

import os
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import kmedoids
import numpy as np
import pandas as pd
from k_means_constrained import KMeansConstrained
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import bnp
from bnp.files import read_points

DATA = Path(os.environ["BNP_DATA"]) / "data"
SIZES = [  # the file, whether it is standardised, K, and the least and greatest size
    ("iris_fisher.csv", False, 3, 50, 50),
    ("wine.csv", True, 3, 55, 60),
    ("gr666.tsp", False, 10, 40, None),
    ("pr1002.tsp", False, 10, 90, 110),
]

Solvers = dict[str, Callable[[], float]]


def compact_model(costs: np.ndarray, n_medoids: int) -> float:
    """The p-median model of ReVelle and Swain, with an x for each pair and a binary z."""
    n = len(costs)
    eye, ones = sparse.eye_array(n), np.ones((1, n))
    rows = sparse.block_array(
        [
            [sparse.kron(eye, ones), None],
            [sparse.eye_array(n * n), -sparse.kron(ones.T, eye)],
            [None, ones],
        ]
    )
    least, most = (np.repeat([1, low, n_medoids], [n, n * n, 1]) for low in (-np.inf, 0))
    return milp(
        np.append(costs, np.zeros(n)),
        integrality=np.repeat([0, 1], [n * n, n]),
        bounds=Bounds(0, 1),
        constraints=LinearConstraint(rows, least, most),
    ).fun


def ours(X: np.ndarray, n_clusters: int, **options: object) -> float:
    result = bnp.solve(X, n_clusters, **options)
    assert result.status == "optimal"
    return result.objective


def fasterpam(costs: np.ndarray, n_medoids: int) -> float:
    """The best of ten starts."""
    return min(kmedoids.fasterpam(costs, n_medoids, random_state=seed).loss for seed in range(10))


def constrained(X: np.ndarray, n_clusters: int, least: int, most: int | None) -> float:
    """With its default ten starts. The cost is recomputed from its labels."""
    labels = KMeansConstrained(n_clusters, least, most, random_state=0).fit_predict(X)
    return sum(X[labels == k].var(axis=0).sum() * (labels == k).sum() for k in range(n_clusters))


def instances() -> Iterator[tuple[str, Solvers]]:
    for number in range(1, 41):
        graph = read_points(DATA / "pmed" / f"pmed{number}.txt.gz", metric="precomputed")
        problem = graph.X, graph.n_medians
        solvers: Solvers = {
            "bnp": partial(ours, *problem, center="medoid", metric="precomputed"),
            "kmedoids": partial(fasterpam, *problem),
        }
        if number <= 15:
            solvers["milp"] = partial(compact_model, *problem)
        yield f"pmed{number}", solvers
    for file, is_standardised, k, least, most in SIZES:
        X = read_points(DATA / file).X
        X = (X - X.mean(axis=0)) / X.std(axis=0) if is_standardised else X
        yield (
            file,
            {
                "bnp": partial(ours, X, k, min_size=least, max_size=most),
                "k-means-constrained": partial(constrained, X, k, least, most),
            },
        )


def main() -> None:
    rows = []
    for name, solvers in instances():
        solvers["bnp"]()  # so that no loading or compilation is timed
        for solver, solve in solvers.items():
            began, cost = time.perf_counter(), solve()
            rows.append((name, solver, f"{cost:.10g}", round(time.perf_counter() - began, 4)))
    pd.DataFrame(rows, columns=["instance", "solver", "cost", "seconds"]).to_csv(
        sys.stdout, index=False
    )


if __name__ == "__main__":
    main()
