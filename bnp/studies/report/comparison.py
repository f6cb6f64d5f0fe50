"""Compare solvers on the problems that they share. Runs that differ only by seed are repeats."""

import numpy as np
import pandas as pd

from bnp.studies.results import ROUNDING
from bnp.studies.task import BASELINE

_PROBLEM = ["checksum", "n_clusters", "n_outliers", "center"]
_SHORTEST_TIME = 1e-6


def annotate(results: pd.DataFrame) -> pd.DataFrame:
    """Add each run's `problem`, the `best` cost known for it, and how the run compares."""
    runs = results.assign(problem=results.groupby(["instance", *_PROBLEM], sort=False).ngroup())
    least = runs[["objective", "best_known"]].min(axis=1)
    runs["best"] = least.groupby(runs["problem"]).transform("min")
    surplus = runs["objective"] - runs["best"]
    runs["excess"] = (surplus / runs["best"]).mask(surplus == 0, 0.0)
    runs["proved"] = runs["status"] == "optimal"
    runs["found"] = runs["excess"] <= ROUNDING
    runs["seconds"] = runs["seconds"].clip(lower=_SHORTEST_TIME)

    is_yardstick = runs["solver"] == first_baseline(runs)
    yardstick = runs["seconds"].where(is_yardstick).groupby(runs["problem"]).transform("median")
    runs["over_baseline"] = (runs["seconds"] / yardstick).mask(is_yardstick)
    runs["speed_up"] = (runs["published_seconds"] / runs["seconds"]).where(runs["proved"])
    return runs


def first_baseline(runs: pd.DataFrame) -> str:
    """The name of the solver that times are divided by, or "" if there is none."""
    return next(iter(runs["solver"][runs["method"] == BASELINE]), "")


def by_solver(runs: pd.DataFrame) -> pd.DataFrame:
    groups = runs.groupby("solver", sort=False)
    table = groups.agg(
        runs=("run", "size"),
        proved=("proved", "sum"),
        found=("found", "sum"),
        excess=("excess", "max"),
        total=("seconds", "sum"),
        median=("seconds", "median"),
        slowest=("seconds", "max"),
        memory=("peak_memory_mb", "max"),
        over_baseline=("over_baseline", "median"),
        speed_up=("speed_up", "median"),
    )
    return table.assign(consistent=groups["consistent"].agg(_count_consistent)).reset_index()


def by_problem(runs: pd.DataFrame) -> pd.DataFrame:
    """A row for each problem and solver, with medians over the seeds."""
    medians = "objective", "lower_bound", "gap", "nodes", "seconds", "over_baseline", "speed_up"
    parts = "columns", "master_seconds", "pricing_seconds"
    firsts = "instance", "n_points", "n_clusters", "n_outliers", "center", "best_known"
    groups = runs.astype({"nodes": float, "columns": float}).groupby(
        ["problem", "solver"], sort=False
    )
    table = groups.agg(
        dict.fromkeys((*medians, *parts), "median")
        | dict.fromkeys((*firsts, "published_seconds"), "first")
        | {"status": _count_statuses, "consistent": "min", "peak_memory_mb": "max"}
    )
    table["found"] = groups["found"].agg(lambda found: f"{found.sum()} of {len(found)}")
    return table.reset_index().sort_values("problem", kind="stable")


def performance_ratios(runs: pd.DataFrame, success: str) -> pd.DataFrame:
    """Each solver's median time on each problem, over the least such; infinite if it fails.

    This is the performance ratio of Dolan and Moré, with `success` the column that says which
    runs count.
    """
    seconds = runs["seconds"].where(runs[success], np.inf)
    times = seconds.groupby([runs["problem"], runs["solver"]]).median().unstack()
    ratios = times.div(times.min(axis=1), axis=0).fillna(np.inf)
    return ratios[list(runs["solver"].unique())]


def _count_statuses(statuses: "pd.Series[str]") -> str:
    counts = statuses.value_counts()
    if len(counts) == 1:
        return str(counts.index[0])
    return ", ".join(f"{count} {status}" for status, count in counts.items())


def _count_consistent(verdicts: "pd.Series[bool]") -> str | None:
    return f"{verdicts.sum()} of {verdicts.count()}" if verdicts.count() else None
