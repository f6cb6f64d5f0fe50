"""Pictures of results. Matplotlib is imported only once something is drawn.

`Result.plot`, `Result.plot_bounds` and the trade-off table's `plot` draw on axes. The functions
here make whole figures for files, without pyplot and so without a display.
"""

from bnp.plots.export import check_figure_path, result_figure, save_figure, tradeoff_figure

__all__ = ["check_figure_path", "result_figure", "save_figure", "tradeoff_figure"]
