"""The values that the options take. Light to import, for the command line and for studies."""

import os

CENTERS = ("mean", "medoid")
METHODS = ("auto", "bnp", "sdp", "dp", "compact", "heuristic", "dp-heuristic")
BOUND_METHODS = ("auto", "bnp", "sdp")
PRICERS = ("auto", "spatial", "interval", "miqp")
MASTERS = ("auto", "simplex", "proximal", "textbook")
BRANCHINGS = ("auto", "ryan-foster", "region")


def count_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
