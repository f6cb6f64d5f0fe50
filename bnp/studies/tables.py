"""The report's tables, as plain text and then as Markdown.

All text is escaped, since names come from the user.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bnp.studies.results import by_problem, by_solver, first_baseline
from bnp.studies.task import FAILURES
from bnp.wording import printable

# The underscore of time_limit and the bracket of <1% mean nothing to Markdown.
_MARKDOWN = re.compile(r"[\\`*\[\]>|&~$#]|<(?!\d)|(?<![^\W_])_|_(?![^\W_])")


@dataclass(frozen=True)
class ReportTable:
    title: str
    note: str
    headings: list[str]
    is_text: list[bool]
    rows: list[list[str]]


def _three_digits(value: float) -> str:
    return f"{value:,.0f}" if value >= 99.95 else f"{value:#.3g}"


def _percent(share: float) -> str:
    if 0 < share < 1e-6:
        return "<0.0001%"
    return f"{100 * share:.2g}%" if share < 0.995 else f"{share:,.0%}"


def _yes_or_no(verdict: bool) -> str:
    return "yes" if verdict else "NO"


_count, _cost = "{:,.0f}".format, "{:.8g}".format
_Columns = dict[str, tuple[str, Callable[[Any], str]]]
_RATIOS: _Columns = {
    "over_baseline": ("× baseline", _three_digits),
    "published_seconds": ("published s†", "{:,.7g}".format),
    "speed_up": ("speed-up†", _three_digits),
}
_PROBLEM: _Columns = {
    "instance": ("instance", str),
    "n_points": ("N", _count),
    "n_clusters": ("K", _count),
    "n_outliers": ("M", "{:,.10g}".format),
    "center": ("centre", str),
    "metric": ("metric", str),
    "rules": ("rules", str),
    "solver": ("solver", str),
    "status": ("status", str),
}
_SUMMARY: _Columns = {
    "solver": ("solver", str),
    "runs": ("runs", _count),
    "proved": ("optimal", _count),
    "found": ("at best cost", _count),
    "excess": ("worst excess", _percent),
    "consistent": ("consistent", str),
    "total": ("total s", _three_digits),
    "median": ("median s", _three_digits),
    "slowest": ("slowest s", _three_digits),
    "memory": ("peak MB", _count),
    **_RATIOS,
}
_DETAILS: _Columns = {
    **_PROBLEM,
    "objective": ("objective", _cost),
    "lower_bound": ("bound", _cost),
    "gap": ("gap", _percent),
    "found": ("at best cost", str),
    "best_known": ("best known", _cost),
    "consistent": ("consistent", _yes_or_no),
    "nodes": ("nodes", _count),
    "columns": ("columns", _count),
    "seconds": ("seconds", _three_digits),
    "master_seconds": ("master s", _three_digits),
    "pricing_seconds": ("pricing s", _three_digits),
    "peak_memory_mb": ("peak MB", _count),
    **_RATIOS,
}
_NOTES = {
    "at best cost": "The best cost is the least that any run or reference gives, to 0.001%.",
    "consistent": "A run is consistent if its bound is at most the best known cost, to 0.001%.",
    **dict.fromkeys(
        ("published s†", "speed-up†"),
        "† Published times are from other hardware; the speed-up is theirs over ours.",
    ),
}


def _uninformative_columns(runs: pd.DataFrame, has_repeats: bool) -> list[str]:
    """The columns that would only widen the table of this study."""
    compares_parts = runs["master"].nunique() > 1 or runs["pricer"].nunique() > 1
    is_useful = {
        "found": has_repeats,
        "center": (runs["center"] != "mean").any(),
        "solver": runs["solver"].nunique() > 1,
        **dict.fromkeys(("columns", "master_seconds", "pricing_seconds"), compares_parts),
    }
    return [name for name, useful in is_useful.items() if not useful] + _unused_settings(runs)


def _unused_settings(runs: pd.DataFrame) -> list[str]:
    defaults = {"metric": "sqeuclidean", "rules": ""}
    return [name for name, default in defaults.items() if (runs[name] == default).all()]


def _baseline_note(runs: pd.DataFrame) -> str:
    if not (baseline := first_baseline(runs)):
        return ""
    note = f" × baseline is the time over that of {baseline} on the same problem."
    if runs["n_outliers"].any():
        note += " KMeans cannot trim, so its costliest points are dropped after the fit."
    return note


def make_tables(runs: pd.DataFrame) -> list[ReportTable]:
    details = by_problem(runs)
    has_repeats = len(details) < len(runs)
    has_ratios = bool(runs["over_baseline"].count() or runs["speed_up"].count())
    details = details.drop(columns=_uninformative_columns(runs, has_repeats))
    ratios_note = "Ratios are medians." * has_ratios + _baseline_note(runs)
    seeds_note = "Figures are medians over the seeds." * has_repeats + _baseline_note(runs)
    tables = [
        _table("Solvers", by_solver(runs), _SUMMARY, ratios_note.strip()),
        _table("Problems", details, _DETAILS, seeds_note.strip()),
    ]
    failed = runs[runs["status"].isin(FAILURES)].drop(columns=_unused_settings(runs))
    if len(failed):
        columns = _PROBLEM | {"seed": ("seed", str), "message": ("message", str)}
        tables.append(_table("Failures", failed, columns, ""))
    return tables


def _table(title: str, frame: pd.DataFrame, columns: _Columns, note: str) -> ReportTable:
    """The table of those columns that have anything to show."""
    shown = {name: how for name, how in columns.items() if name in frame and frame[name].count()}
    cells = [
        ["" if pd.isna(value) else spell(value) for value in frame[name]]
        for name, (_, spell) in shown.items()
    ]
    headings = [heading for heading, _ in shown.values()]
    notes = dict.fromkeys([note, *(_NOTES.get(heading, "") for heading in headings)])
    return ReportTable(
        title,
        " ".join(filter(None, notes)),
        headings,
        [spell in (str, _yes_or_no) for _, spell in shown.values()],
        [list(row) for row in zip(*cells, strict=True)],
    )


def as_markdown(text: str) -> str:
    return _MARKDOWN.sub(r"\\\g<0>", printable(text))


def markdown_table(table: ReportTable) -> str:
    def line(cells: list[str]) -> str:
        return f"| {' | '.join(map(as_markdown, cells))} |"

    rule = "|" + "".join("---|" if is_text else "--:|" for is_text in table.is_text)
    rows = "\n".join([line(table.headings), rule, *map(line, table.rows)])
    return "\n\n".join(filter(None, [f"## {table.title}", rows, as_markdown(table.note)]))
