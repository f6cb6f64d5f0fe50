"""Figures as files."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from bnp.files.atomic import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SUFFIXES = (".png", ".svg", ".pdf")
_DOTS_PER_INCH = 150


def check_figure_path(path: str | os.PathLike[str]) -> None:
    """Refuse a name that `save_figure` would refuse, without loading Matplotlib."""
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise ValueError(f"a plot's file must end in .png, .svg or .pdf, not {Path(path).name!r}")


def save_figure(figure: "Figure", path: str | os.PathLike[str]) -> None:
    """Write the figure, whole or not at all, in the format that the suffix names."""
    check_figure_path(path)
    with replacing(path) as draft:
        figure.savefig(draft, dpi=_DOTS_PER_INCH)
