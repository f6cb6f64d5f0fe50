"""Line plots: the bounds over time, and the cost against the number of outliers."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_hex
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from bnp.plots.style import (
    INK,
    MOST_VECTOR_MARKS,
    PALETTE,
    add_legend_below,
    amount,
    percent,
    prepare_axes,
)
from bnp.result import Stats, relative_gap

# Early bounds are far off, so the y axis shows only this many final gaps or this share of the cost.
_GAPS_SHOWN, _SHARE_SHOWN = 10, 0.03
_MOST_MARKED, _MOST_CROSSED = 60, 4
_WIDEST_LINEAR_RANGE = 30


def plot_bounds(stats: Stats, ax: Axes | None) -> Axes:
    if not stats.history:
        raise ValueError("the run recorded no bounds to plot")
    end, cost, bound = stats.history[-1]
    seconds, costs, bounds = np.array([*stats.history, (max(end, stats.seconds), cost, bound)]).T
    ax = prepare_axes(ax, f"final gap {percent(relative_gap(cost, bound))}", "seconds", "cost")

    ax.fill_between(seconds, bounds, costs, step="post", color="grey", alpha=0.12, linewidth=0)
    lines = ("best clustering", costs, PALETTE[1], "v"), ("lower bound", bounds, PALETTE[0], "^")
    for label, values, colour, marker in lines:
        ax.step(
            seconds, values, where="post", color=colour, marker=marker, markevery=[-1], label=label
        )

    reach = max(_GAPS_SHOWN * (cost - bound), _SHARE_SHOWN * cost)
    if len(stats.history) < 10:  # a short history is shown whole
        reach = cost
    low, high = max(bound - reach, 0.0), min(costs.max(), cost + reach)
    margin = 0.06 * (high - low) or 1.0
    ax.set_ylim(low - margin, high + margin)
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.locator_params(axis="x", nbins=5)  # times have many digits, and the panel may be narrow
    add_legend_below(ax)
    return ax


def plot_tradeoff(table: np.recarray, ax: Axes | None) -> Axes:
    """A line for each K; or, if there is only one M, a line against K."""
    if not len(table):
        raise ValueError("the table has no rows to plot")
    along, across, x_label, symbol = table.n_outliers, table.n_clusters, "outliers allowed, M", "K"
    if np.ptp(along) == 0 and np.ptp(across) > 0:
        along, across, x_label, symbol = across, along, "clusters allowed, K", "M"
    is_found = np.isfinite(table.objective)
    is_open = is_found & (table.status != "optimal")
    ax = prepare_axes(ax, "best cost found" if is_open.any() else "optimal cost", x_label, "cost")

    levels = np.unique(across)
    is_named = len(levels) <= len(PALETTE)
    shades = ScalarMappable(Normalize(levels[0], levels[-1]), colormaps["viridis"])
    n_crossed = 0
    for place, level in enumerate(levels):
        rows = np.flatnonzero(across == level)
        rows = rows[np.argsort(along[rows])]
        colour = PALETTE[place] if is_named else to_hex(tuple(shades.to_rgba(level)))
        label = f"{symbol} = {level:,.10g}" if is_named else None
        found, lacking = rows[is_found[rows]], rows[~is_found[rows]]
        _draw_line(ax, along[found], table[found].view(np.recarray), colour, label)
        if len(lacking):  # a row of crosses above the frame, for each level
            heights = np.full(len(lacking), 1.01 + 0.025 * min(n_crossed, _MOST_CROSSED))
            above = ax.get_xaxis_transform()
            ax.plot(along[lacking], heights, "x", color=colour, transform=above, clip_on=False)
            n_crossed += 1

    costs = table.objective[is_found]
    if len(costs) and costs.max() > _WIDEST_LINEAR_RANGE * costs.min() > 0:
        _use_logarithms(ax, costs.min(), costs.max())
    else:
        ax.set_ylim(bottom=0)
    if along.dtype.kind == "i":
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    ax.grid(axis="y", alpha=0.25)
    if is_open.any():
        ax.fill_between([], [], [], color=INK, alpha=0.15, linewidth=0, label="down to the bound")
    if n_crossed:
        ax.set_title(
            ax.get_title(), fontsize="medium", pad=6 + 8 * min(n_crossed, _MOST_CROSSED + 1)
        )
        is_proved = (table.status[~is_found] == "infeasible").all()
        ax.plot([], [], "x", color=INK, label="infeasible" if is_proved else "no clustering found")
    if not is_named:
        ax.figure.colorbar(shades, ax=ax, label=symbol, ticks=MaxNLocator(integer=True))
    if is_named or is_open.any() or n_crossed:
        # Under rules a line may start late, where the corner is otherwise free.
        ax.legend(loc="best" if n_crossed else "upper right", fontsize="small", edgecolor="none")
    return ax


def _use_logarithms(ax: Axes, least: float, most: float) -> None:
    ax.set(yscale="log", ylim=(least / 1.5, most * 1.5), ylabel="cost (logarithmic)")
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if most < 1000 * least else (1,)))
    ax.yaxis.set_minor_locator(NullLocator())
    ax.yaxis.set_major_formatter(lambda value, _: amount(value))


def _draw_line(ax: Axes, x: np.ndarray, rows: np.recarray, colour: str, label: str | None) -> None:
    """An unproved cost has a hollow mark, and shading down to its bound."""
    is_marked, is_open = len(rows) <= _MOST_MARKED, rows.status != "optimal"
    ax.plot(x, rows.objective, "o-" if is_marked else "-", color=colour, markersize=4, label=label)
    if is_open.any():
        ax.fill_between(
            x,
            rows.lower_bound,
            rows.objective,
            color=colour,
            alpha=0.15,
            linewidth=0,
            rasterized=len(rows) > MOST_VECTOR_MARKS,
        )
    if is_open.any() and is_marked:
        ax.plot(x[is_open], rows.objective[is_open], "o", color=colour, mfc="white", markersize=5)
