"""The table with a row for each run, and the comparison of solvers on the problems they share.

Runs that differ only by seed are repeats.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bnp.files.atomic import as_spreadsheet_text, replacing
from bnp.studies.task import BASELINE, Record, Settings

# Reference costs are taken to be rounded to about six digits.
ROUNDING = 1e-5

COLUMNS = (
    *("instance", "n_clusters", "n_outliers", "method"),
    *("status", "objective", "lower_bound", "gap", "seconds"),
    *("solver", "n_points", "dimension", "center", "pricer", "master", "branching"),
    *("target_gap", "time_limit", "node_limit", "seed", "threads"),
    *("method_used", "pricer_used", "master_used"),
    *("nodes", "depth", "rounds", "exact_pricings", "columns", "root_bound"),
    *("master_seconds", "pricing_seconds", "compile_seconds", "peak_memory_mb"),
    *("best_known", "consistent", "published_seconds", "message", "checksum", "run"),
    *("metric", "min_size", "max_size", "links"),
)
_COUNTS = (
    *("node_limit", "threads", "nodes", "depth", "rounds", "exact_pricings", "columns"),
    *("min_size", "max_size"),
)
_FLOATS = (
    *("objective", "lower_bound", "gap", "seconds", "target_gap", "root_bound", "best_known"),
    *("master_seconds", "pricing_seconds", "compile_seconds", "published_seconds"),
    "peak_memory_mb",
)
_PROBLEM_KEYS = ["checksum", "n_clusters", "n_outliers", "center", "metric", "rules"]
_SHORTEST_TIME = 1e-6


def tabulate(entries: Sequence[Settings], records: Mapping[str, Record]) -> pd.DataFrame:
    """A row for each entry that has a record, in the config's order."""
    rows = [_row(entry, records[entry["run"]]) for entry in entries if entry["run"] in records]
    types = dict.fromkeys(_COUNTS, "Int64") | dict.fromkeys(_FLOATS, "float64")
    return pd.DataFrame(rows, columns=list(COLUMNS)).astype(types | {"consistent": "boolean"})


def write_csv(table: pd.DataFrame, path: Path) -> None:
    texts = {
        name: table[name].map(as_spreadsheet_text, na_action="ignore")
        for name in ("instance", "solver", "message", "links")
    }
    with replacing(path) as draft:
        table.assign(**texts).to_csv(draft, index=False, lineterminator="\n")


def is_consistent(result: Settings, best_known: float | None) -> bool | None:
    """Whether the lower bound is at most the best known cost, up to its rounding."""
    if best_known is None or result.get("lower_bound") is None:
        return None
    return bool(result["lower_bound"] <= best_known * (1 + ROUNDING))


def _row(entry: Settings, record: Record) -> Settings:
    options, result, stats = record["options"], record["result"], record["stats"]
    used = {f"{part}_used": stats.get(part) for part in ("method", "pricer", "master")}
    asked = {key: value for key, value in options.items() if key != "gap"}
    derived = {
        "center": options.get("center", "mean"),
        "metric": options.get("metric", "sqeuclidean"),
        "target_gap": options.get("gap"),
        "consistent": is_consistent(result, entry.get("best_known")),
        "message": result.get("message", ""),
    }
    seconds = {key: round(value, 6) for key, value in stats.items() if key.endswith("seconds")}
    return stats | seconds | used | asked | result | derived | entry


def annotate(results: pd.DataFrame) -> pd.DataFrame:
    """Add each run's `rules` and `problem`, the `best` cost known, and how the run compares."""
    limits = zip(results["min_size"], results["max_size"], results["links"], strict=True)
    runs = results.assign(rules=[_spell_rules(*rules) for rules in limits])
    runs["problem"] = runs.groupby(["instance", *_PROBLEM_KEYS], sort=False).ngroup()
    least = runs[["objective", "best_known"]].min(axis=1)
    runs["best"] = least.groupby(runs["problem"]).transform("min")
    surplus = runs["objective"] - runs["best"]
    runs["excess"] = (surplus / runs["best"]).mask(surplus == 0, 0.0)
    runs["proved"] = runs["status"] == "optimal"
    runs["found"] = runs["excess"] <= ROUNDING
    runs["seconds"] = runs["seconds"].clip(lower=_SHORTEST_TIME)

    is_baseline = runs["solver"] == first_baseline(runs)
    baseline_seconds = (
        runs["seconds"].where(is_baseline).groupby(runs["problem"]).transform("median")
    )
    runs["over_baseline"] = (runs["seconds"] / baseline_seconds).mask(is_baseline)
    runs["speed_up"] = (runs["published_seconds"] / runs["seconds"]).where(runs["proved"])
    return runs


def _spell_rules(least: Any, most: Any, links: Any) -> str:
    given = {"size ≥ ": least, "size ≤ ": most, "": links}
    return ", ".join(f"{words}{value}" for words, value in given.items() if pd.notna(value))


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
        | dict.fromkeys((*firsts, "metric", "rules", "published_seconds"), "first")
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
