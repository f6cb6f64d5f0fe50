"""The best cost and the lower bound over time."""

import numpy as np
from matplotlib.axes import Axes

from bnp.plots.style import PALETTE, legend_below, percent, prepared
from bnp.result import Stats, relative_gap

# Early figures are far off. The frame reaches this many final gaps, or this share of the cost.
_GAPS_SHOWN, _SHARE_SHOWN = 10, 0.03


def plot_bounds(stats: Stats, ax: Axes | None) -> Axes:
    if not stats.history:
        raise ValueError("the run recorded no bounds to plot")
    end, cost, bound = stats.history[-1]
    seconds, costs, bounds = np.array([*stats.history, (max(end, stats.seconds), cost, bound)]).T
    ax = prepared(ax, f"final gap {percent(relative_gap(cost, bound))}", "seconds", "cost")

    ax.fill_between(seconds, bounds, costs, step="post", color="grey", alpha=0.12, linewidth=0)
    lines = ("best clustering", costs, PALETTE[1], "v"), ("lower bound", bounds, PALETTE[0], "^")
    for label, values, colour, marker in lines:
        ax.step(
            seconds, values, where="post", color=colour, marker=marker, markevery=[-1], label=label
        )

    reach = max(_GAPS_SHOWN * (cost - bound), _SHARE_SHOWN * cost)
    if len(stats.history) < 10:  # there is no slow approach to look at closely
        reach = cost
    low, high = max(bound - reach, 0.0), min(costs.max(), cost + reach)
    margin = 0.06 * (high - low) or 1.0
    ax.set_ylim(low - margin, high + margin)
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.locator_params(axis="x", nbins=5)  # times have many digits, and the panel may be narrow
    legend_below(ax)
    return ax
