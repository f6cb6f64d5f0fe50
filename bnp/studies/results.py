"""The table with a row for each run."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from bnp.files.atomic import as_spreadsheet_text, replacing
from bnp.studies.task import Record, Settings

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
)
_COUNTS = ("node_limit", "threads", "nodes", "depth", "rounds", "exact_pricings", "columns")
_FIGURES = (
    *("objective", "lower_bound", "gap", "seconds", "target_gap", "root_bound", "best_known"),
    *("master_seconds", "pricing_seconds", "compile_seconds", "published_seconds"),
    "peak_memory_mb",
)


def tabulate(entries: Sequence[Settings], records: Mapping[str, Record]) -> pd.DataFrame:
    """A row for each entry that has a record, in the config's order."""
    rows = [_row(entry, records[entry["run"]]) for entry in entries if entry["run"] in records]
    types = dict.fromkeys(_COUNTS, "Int64") | dict.fromkeys(_FIGURES, "float64")
    return pd.DataFrame(rows, columns=list(COLUMNS)).astype(types | {"consistent": "boolean"})


def write_csv(table: pd.DataFrame, path: Path) -> None:
    texts = {
        name: table[name].map(as_spreadsheet_text, na_action="ignore")
        for name in ("instance", "solver", "message")
    }
    with replacing(path) as draft:
        table.assign(**texts).to_csv(draft, index=False, lineterminator="\n")


def is_consistent(result: Settings, best_known: float | None) -> bool | None:
    """Whether the bound can stand beside a known cost. If so, so can the gap and the status."""
    if best_known is None or result.get("lower_bound") is None:
        return None
    return bool(result["lower_bound"] <= best_known * (1 + ROUNDING))


def _row(entry: Settings, record: Record) -> Settings:
    options, result, stats = record["options"], record["result"], record["stats"]
    used = {f"{part}_used": stats.get(part) for part in ("method", "pricer", "master")}
    asked = {key: value for key, value in options.items() if key != "gap"}
    derived = {
        "center": options.get("center", "mean"),
        "target_gap": options.get("gap"),
        "consistent": is_consistent(result, entry.get("best_known")),
        "message": result.get("message", ""),
    }
    seconds = {key: round(value, 6) for key, value in stats.items() if key.endswith("seconds")}
    return stats | seconds | used | asked | result | derived | entry
