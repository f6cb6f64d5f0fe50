"""The plot of clusters, centres and outliers, projected to at most two dimensions."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from bnp.inputs.rows import prepare
from bnp.plots.projections import project
from bnp.plots.style import (
    INK,
    MOST_VECTOR_MARKS,
    PALETTE,
    add_legend_below,
    amount,
    cluster_colours,
    percent,
    prepare_axes,
)
from bnp.problem import OUTLIER
from bnp.result import Result, metric_of
from bnp.wording import counted
from pricing.kernels import Bools, Floats, Ints

_MOST_NUMBERED = 60
# The room that a centre's number takes, as shares of the frame's width and height.
_ROOM_FOR_NUMBER = 0.035, 0.045
# Outliers may widen the frame by this many widths of the clusters, on each side.
_MOST_WIDENING = 3
_MARGIN = 0.04


def plot_clusters(
    result: Result, X: ArrayLike, names: Sequence[str] | None, ax: Axes | None
) -> Axes:
    solved_names = vars(result).get("_names")
    rows = prepare(X, metric_of(result), solved_names)
    points, shape = rows.numbers.values, (len(result.labels), result.centers.shape[1])
    if points.shape != shape:
        raise ValueError(f"X has shape {points.shape}, but the result is for shape {shape}")
    if names is not None:
        names = _read_names(names, shape[1])[rows.callers_order]
    kept = result.labels != OUTLIER
    view = project(result, points, names or rows.names)
    low, high = _frame(view.points, kept)
    colours = cluster_colours(view.centres)[result.labels[kept]]
    x_label, y_label = [*view.axis_labels, "points"][:2]
    ax = prepare_axes(ax, _title(result), x_label, y_label)

    # A far outlier is drawn where the frame ends.
    outliers, centres = np.clip(view.points[~kept], low, high), view.centres
    is_far = (outliers != view.points[~kept]).any(axis=1)
    if view.points.shape[1] == 1:
        tallest = _draw_histogram(ax, view.points[kept, 0], colours, len(centres), low[0], high[0])
        outliers = np.column_stack([outliers, np.full(len(outliers), -0.04 * tallest)])
        centres = np.column_stack([centres, np.zeros(len(centres))])
    else:
        _draw_points(ax, view.points[kept], colours, low, high, view.aspect)
    _draw_outliers(ax, outliers[~is_far], "x", "outliers")
    _draw_outliers(ax, outliers[is_far], "d", f"outliers beyond the frame ({is_far.sum():,})")
    _draw_centres(ax, centres, "centres" if result.medoids is None else "medoids")
    _number_centres(ax, centres)
    # With many points the markers are too small to be seen in the legend.
    for key in filter(None, add_legend_below(ax).legend_handles):
        key.set(sizes=[36], linewidth=1.2)
    return ax


def _read_names(names: Sequence[str], dimension: int) -> list[str]:
    listed = [names] if isinstance(names, str) else list(map(str, names))
    if len(listed) != dimension:
        raise ValueError(f"names has length {len(listed)}, but X has {dimension} column(s)")
    return listed


def _title(result: Result) -> str:
    verdict = "optimal" if result.status == "optimal" else f"gap {percent(result.gap)}"
    if result.gap == 1:
        verdict = "no bound"
    return (
        f"{counted(len(result.centers), 'cluster')}, {counted(len(result.outliers), 'outlier')}: "
        f"cost {amount(result.objective)} ({verdict})"
    )


def _draw_points(
    ax: Axes, points: Floats, colours: Ints, low: Floats, high: Floats, aspect: float
) -> None:
    size = float(np.clip(300 / len(points) ** 0.5, 0.5, 26))
    # Matplotlib is many times faster on marks that share a colour.
    for colour in np.unique(colours):
        ax.scatter(
            points[colours == colour, 0],
            points[colours == colour, 1],
            s=size,
            color=PALETTE[colour],
            alpha=0.8,
            linewidths=0,
            rasterized=len(points) > MOST_VECTOR_MARKS,
        )
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    # Equal scales show the distances that were minimised, unless the plot would be too thin.
    width, height = (high - low) * (1, aspect)
    if width / 4 <= height <= width * 1.5:
        ax.set_aspect(aspect)


def _draw_histogram(
    ax: Axes, values: Floats, colours: Ints, n_clusters: int, low: float, high: float
) -> int:
    """Stack the clusters' counts, and return the tallest."""
    n_bins = int(np.clip(max(2 * len(values) ** 0.5, 8 * n_clusters), 50, 300))
    if (values % 1 == 0).all() and high - low > 30:
        # Bins that held unequal numbers of whole values would alternate in height.
        width = np.ceil((high - low) / n_bins)
        edges = np.floor(low) - 0.5 + width * np.arange(n_bins + 3)
    else:
        edges = np.linspace(low, high, n_bins + 1)
    below = np.zeros(len(edges) - 1)
    for colour in np.unique(colours):
        above = below + np.histogram(values[colours == colour], edges)[0]
        ax.stairs(above, edges, baseline=below, fill=True, color=PALETTE[colour], linewidth=0)
        below = above
    tallest = int(below.max())
    ticks = np.asarray(MaxNLocator(6, integer=True).tick_values(0, tallest))
    ax.set(yticks=ticks, xlim=(low, high), ylim=(-0.08 * tallest, 1.05 * tallest))
    return tallest


def _draw_outliers(ax: Axes, places: Floats, marker: str, label: str) -> None:
    if len(places):
        size = float(np.clip(250 / len(places) ** 0.5, 2, 36))
        ax.scatter(
            places[:, 0],
            places[:, 1],
            s=size if marker == "x" else max(size, 16),
            marker=marker,
            color=INK,
            linewidths=size**0.5 / 5,
            label=label,
            clip_on=False,
            rasterized=len(places) > MOST_VECTOR_MARKS,
        )


def _draw_centres(ax: Axes, centres: Floats, label: str) -> None:
    size = float(np.clip(200 / len(centres) ** 0.5, 8, 60))
    x, y = centres.T
    ax.scatter(x, y, s=size, facecolor="white", edgecolor=INK, label=label, zorder=3)


def _number_centres(ax: Axes, centres: Floats) -> None:
    """Write each cluster's label, unless it would run into another."""
    if len(centres) > _MOST_NUMBERED:
        return
    places = ax.transLimits.transform(centres)
    written: list[int] = []
    for k, (x, y) in enumerate(centres):
        if (np.abs(places[written] - places[k]) > _ROOM_FOR_NUMBER).any(axis=1).all():
            written.append(k)
            ax.annotate(
                str(k),
                (x, y),
                xytext=(0, 5 if len(centres) <= 15 else 3),
                textcoords="offset points",
                ha="center",
                va="bottom",
                color=INK,
                fontsize="medium" if len(centres) <= 15 else "x-small",
                path_effects=[withStroke(linewidth=2.5, foreground="white")],
            )


def _frame(points: Floats, kept: Bools) -> tuple[Floats, Floats]:
    """The corners of a box round the points, leaving out outliers that would dwarf the clusters."""
    low, high = points[kept].min(axis=0), points[kept].max(axis=0)
    widths = np.where(high > low, high - low, np.inf)
    is_near = (
        (points >= low - _MOST_WIDENING * widths) & (points <= high + _MOST_WIDENING * widths)
    ).all(axis=1)
    low, high = points[is_near].min(axis=0), points[is_near].max(axis=0)
    margin = np.where(high > low, _MARGIN * (high - low), 0.5)
    margin = np.maximum(margin, 1e-12 * np.abs(high))  # Matplotlib needs limits that differ
    return low - margin, high + margin
