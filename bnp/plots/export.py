"""Draw whole figures off screen, and save them. Importing this does not load Matplotlib."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from bnp.files.atomic import replacing

if TYPE_CHECKING:
    import numpy as np
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from bnp.result import Result

_SUFFIXES = (".png", ".svg", ".pdf")
_DOTS_PER_INCH = 150


def result_figure(result: "Result", names: Sequence[str] | None = None) -> "Figure":
    """The clusters, beside the bounds over time if there was a search to show."""
    has_search = result.lower_bound > 0 and len(result.stats.history) > 2
    figure, panels = _blank(n_panels=1 + has_search)
    result.plot(names=names, ax=panels[0])
    if has_search:
        result.plot_bounds(ax=panels[1])
    return figure


def tradeoff_figure(table: "np.recarray") -> "Figure":
    """The cost against M."""
    from bnp.plots.curves import plot_tradeoff

    figure, (ax,) = _blank()
    plot_tradeoff(table, ax)
    return figure


def _blank(n_panels: int = 1) -> tuple["Figure", list["Axes"]]:
    from matplotlib.figure import Figure

    widths = [7.0, 4.5][:n_panels]
    figure = Figure(figsize=(sum(widths), 5), layout="constrained")
    return figure, list(figure.subplots(1, n_panels, width_ratios=widths, squeeze=False)[0])


def check_figure_path(path: str | os.PathLike[str]) -> None:
    """Refuse a name that `save_figure` would refuse, without loading Matplotlib."""
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise ValueError(f"a plot's file must end in .png, .svg or .pdf, not {Path(path).name!r}")


def save_figure(figure: "Figure", path: str | os.PathLike[str]) -> None:
    """Write the figure, whole or not at all, in the format that the suffix names."""
    check_figure_path(path)
    with replacing(path) as draft:
        figure.savefig(draft, dpi=_DOTS_PER_INCH)
