"""The look that the plots share."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.legend import Legend
from matplotlib.transforms import ScaledTranslation

from pricing.kernels import Floats, Ints

INK = "#222222"
# No grey or black: those are for outliers and centres.
PALETTE = (
    *("#3b7dbf", "#f08c28", "#3fa34d", "#d6454b", "#9467bd"),
    *("#22b5c4", "#e377c2", "#b5b324", "#96604e"),
)
# Beyond this many marks, a vector file holds them as an image.
MOST_VECTOR_MARKS = 5_000
_LONGEST_LABEL = 60


def prepare_axes(ax: Axes | None, title: str, x_label: str, y_label: str) -> Axes:
    """Label the given axes, or new ones if there are none."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(7, 5), layout="constrained")[1]
    # A column called "$ in, $ out" must not be parsed as mathematics.
    as_text: dict[str, Any] = {"parse_math": False, "usetex": False}
    ax.set_title(title, fontsize="medium", **as_text)
    ax.set_xlabel(_one_line(x_label), **as_text)
    ax.set_ylabel(_one_line(y_label), **as_text)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def add_legend_below(ax: Axes) -> Legend:
    """A legend under the axis label, where it hides nothing."""
    return ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=ax.transAxes + ScaledTranslation(0, -0.45, ax.figure.dpi_scale_trans),
        ncols=3,
        frameon=False,
        fontsize="small",
        handletextpad=0.3,
    )


def percent(share: float) -> str:
    return "under 0.0001%" if 0 < share < 1e-6 else f"{100 * share:.3g}%"


def amount(value: float) -> str:
    return f"{value:,.0f}" if 1e6 <= value < 1e12 else f"{value:,.7g}"


def cluster_colours(centres: Floats) -> Ints:
    """A place in the palette for each cluster. A colour is reused as far away as it can be."""
    colours = np.zeros(len(centres), dtype=np.int64)
    for k in range(1, len(centres)):
        earlier = slice(max(k - 1000, 0), k)
        nearest = np.full(len(PALETTE), np.inf)
        np.minimum.at(nearest, colours[earlier], np.square(centres[earlier] - centres[k]).sum(1))
        colours[k] = nearest.argmax()
    return colours


def _one_line(text: str) -> str:
    line = "".join(character if character.isprintable() else " " for character in text)
    return line if len(line) <= _LONGEST_LABEL else f"{line[: _LONGEST_LABEL - 1]}…"
