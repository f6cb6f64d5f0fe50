"""The values that the options take. Light to import, for the command line and for studies."""

import os

CENTERS = ("mean", "medoid")
METRICS = (
    *("sqeuclidean", "euclidean", "manhattan", "cosine", "haversine", "precomputed"),
    # The other names of SciPy's `cdist`.
    *("braycurtis", "canberra", "chebyshev", "cityblock", "correlation", "dice", "hamming"),
    *("jaccard", "jensenshannon", "mahalanobis", "matching", "minkowski", "rogerstanimoto"),
    *("russellrao", "seuclidean", "sokalmichener", "sokalsneath", "yule"),
)
METHODS = ("auto", "bnp", "sdp", "dp", "compact", "heuristic", "dp-heuristic")
BOUND_METHODS = ("auto", "bnp", "sdp")
PRICERS = ("auto", "spatial", "interval", "miqp")
MASTERS = ("auto", "simplex", "proximal", "textbook")
BRANCHINGS = ("auto", "ryan-foster", "region")


def count_cores() -> int:
    """The cores that this process may use, under its affinity and a container's quota."""
    from joblib import cpu_count  # slow to load

    return cpu_count()


def default_threads() -> int:
    """One for each core, within the limits that joblib, Dask or the user set for native code."""
    limits = (os.environ.get(f"{name}_NUM_THREADS", "").split(",")[0] for name in ("OMP", "NUMBA"))
    return min([count_cores(), *(int(n) for n in limits if n.isdecimal() and int(n))])
