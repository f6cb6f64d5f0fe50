"""Rewrite a suite's table in docs/benchmarks.md, which follows a comment that names the suite."""

import re
from pathlib import Path

import pandas as pd

from bnp.files.atomic import write_text

PAGE = Path(__file__).resolve().parents[1] / "docs" / "benchmarks.md"
PROBLEM = ["instance", "n_clusters", "n_outliers"]


def seconds(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.1f}" if value >= 10 else f"{value:.2f}"


def table(results: Path) -> str:
    runs = pd.read_csv(results)
    is_ours = runs.solver == "bnp"
    rows = runs[is_ours].merge(runs[~is_ours], "left", PROBLEM, suffixes=("", "_kmeans"))
    gaps = rows.gap.map("{:.3%}".format)
    columns = {
        "data": rows.instance.str.replace(r"^.*/|(\.\w+)+$| \(.*", "", regex=True),
        "N × L": rows.n_points.map("{:,}".format) + " × " + rows.dimension.astype(str),
        "K": rows.n_clusters.astype(str),
        "M": rows.n_outliers.map("{:,}".format),
        "cost": rows.objective.map("{:.8g}".format),
        "gap": gaps.where(rows.status == "optimal", "**" + gaps + ", open**"),
        "by": rows.method_used,
        "nodes": rows.nodes.astype(int).astype(str),
        "MB": rows.peak_memory_mb.map("{:.0f}".format),
        "s": rows.seconds.map(seconds),
    }
    if not is_ours.all():
        excess = (rows.objective_kmeans / rows.objective - 1).clip(lower=0)
        columns["KMeans s"] = rows.seconds_kmeans.map(seconds)
        columns["KMeans excess"] = excess.map("{:.2%}".format)
    if rows.published_seconds.notna().any():
        columns["published s†"] = rows.published_seconds.map("{:,.0f}".format)
    lines = [columns, ["---", *["--:"] * (len(columns) - 1)], *zip(*columns.values(), strict=True)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def update_page(results: Path) -> None:
    pattern = rf"(<!-- rows: {re.escape(results.stem)} -->\n\n)(\|.*\n)*"
    write_text(
        PAGE, re.sub(pattern, lambda found: found[1] + table(results), PAGE.read_text("utf-8"))
    )
