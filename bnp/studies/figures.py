"""The performance profile and the convergence plots. They leave pyplot's state alone."""

import math
import textwrap
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullFormatter, NullLocator, PercentFormatter

from bnp.studies.results import performance_ratios
from bnp.studies.task import Record, Settings
from bnp.wording import printable

PANELS_PER_PAGE, MOST_PANELS = 12, 120
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "osD^v"
_DISTANCES = {-1: "−100%", -1e-2: "−1%", -1e-4: "−0.01%", 1e-4: "+0.01%", 1e-2: "+1%", 1: "+100%"}


def draw_profile(runs: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(8, 3.6), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    styles = _styles(runs)
    titles = {"proved": "Runs that prove optimality", "found": "Runs that end at the best cost"}
    for axes, (success, title) in zip(panels, titles.items(), strict=True):
        ratios = performance_ratios(runs, success)
        values = ratios.to_numpy()
        end = max(2 * values.max(where=np.isfinite(values), initial=1), 10)
        for solver, style in styles.items():
            reached = np.sort(ratios[solver][np.isfinite(ratios[solver])])
            steps = np.unique([1, *reached, end])
            shares = np.searchsorted(reached, steps, side="right") / len(ratios)
            axes.step(steps, shares, where="post", **style | {"marker": ""})
        axes.set(xscale="log", xlim=(1, end), ylim=(-0.03, 1.03), title=title)
        axes.set_xlabel("time over the fastest solver's")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("share of problems")
    panels[0].yaxis.set_major_formatter(PercentFormatter(1))
    _add_legend(figure, {solver: style | {"marker": ""} for solver, style in styles.items()})
    return figure


def draw_convergence(runs: pd.DataFrame, records: Mapping[str, Record]) -> Iterator[Figure]:
    """Pages with a panel for each problem, which shows each solver's first seed."""
    styles = _styles(runs)
    firsts = runs.drop_duplicates(["problem", "solver"])
    problems = [group for _, group in firsts[firsts["problem"] < MOST_PANELS].groupby("problem")]
    for start in range(0, len(problems), PANELS_PER_PAGE):
        page = problems[start : start + PANELS_PER_PAGE]
        n_columns = 2 if len(page) == 4 else min(len(page), 3)
        n_rows = math.ceil(len(page) / n_columns)
        figure = Figure(figsize=(1.5 + 2.7 * max(n_columns, 2), 1 + 2.1 * n_rows))
        figure.set_layout_engine("constrained")
        for number, problem in enumerate(page):
            axes = figure.add_subplot(n_rows, n_columns, number + 1)
            _draw_problem(axes, problem, records, styles)
            axes.tick_params(labelleft=number % n_columns == 0)
            axes.set_xlabel("seconds" * (number + n_columns >= len(page)))
        figure.supylabel("bound (−) and cost (+), from the best cost", fontsize="medium")
        _add_legend(figure, styles)
        yield figure


def _draw_problem(
    axes: Axes, runs: pd.DataFrame, records: Mapping[str, Record], styles: dict[str, Settings]
) -> None:
    first = runs.iloc[0]
    best, times = first["best"], []
    for run, solver, total in zip(runs["run"], runs["solver"], runs["seconds"], strict=True):
        if history := records[run]["stats"].get("history"):
            seconds, costs, bounds = np.array([*history, (total, *history[-1][1:])], dtype=float).T
            times += [seconds[0], total]
            has_bound = bounds[-1] > 0 or records[run]["stats"].get("nodes")  # not a heuristic
            for values in (costs, bounds) if has_bound else (costs,):
                distances = np.minimum(values / best - 1 if best else np.sign(values), 1)
                axes.step(seconds, distances, where="post", markevery=[-1], **styles[solver])
    name = textwrap.fill(first["instance"], 36, max_lines=2, break_on_hyphens=False)
    problem = f"K = {first['n_clusters']}, M = {first['n_outliers']:.10g}"
    medoids = ", medoids" * (first["center"] == "medoid")
    model = filter(None, [first["metric"] * (first["metric"] != "sqeuclidean"), first["rules"]])
    lines = [
        *name.split("\n"),
        problem + medoids,
        *textwrap.wrap(", ".join(model), 36, max_lines=2),
    ]
    axes.set_title("\n".join(map(_literal, lines)), size="small")
    low, high = max(min(times, default=1), 1e-6) / 1.5, max(times, default=1) * 1.5
    # At least two decades, so that there are ticks to read the axis by.
    axes.set(xscale="log", xlim=(min(low, high / 100), high))
    axes.set_yscale("symlog", linthresh=1e-5, linscale=0.5)
    axes.set_ylim(-2, 2)
    axes.set_yticks([0, *_DISTANCES], ["0", *_DISTANCES.values()])
    axes.yaxis.set_minor_locator(NullLocator())
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.tick_params(labelsize="small")
    axes.grid(alpha=0.3)


def _styles(runs: pd.DataFrame) -> dict[str, Settings]:
    """Solvers differ in dashes and markers as well as colour, for print in grey."""
    return {
        solver: {
            "color": _COLOURS[number % len(_COLOURS)],
            "linestyle": _DASHES[number % len(_DASHES)],
            "marker": _MARKERS[number % len(_MARKERS)],
            "markersize": 4,
        }
        for number, solver in enumerate(runs["solver"].unique())
    }


def _add_legend(figure: Figure, styles: dict[str, Settings]) -> None:
    width = figure.get_figwidth()
    n_columns = max(1, min(len(styles), int(width * 11 / (max(map(len, styles)) + 8))))
    figure.set_figheight(figure.get_figheight() + 0.22 * math.ceil(len(styles) / n_columns))
    handles = [Line2D([], [], **style) for style in styles.values()]
    labels = list(map(_literal, styles))
    figure.legend(handles, labels, loc="outside lower center", ncols=n_columns, frameon=False)


def _literal(text: str) -> str:
    """Text that matplotlib will not take for mathematics."""
    return printable(text).replace("$", r"\$")
