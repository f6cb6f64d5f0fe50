"""The bounds over time, and the cost against M."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import bnp
from bnp.plots import result_figure, tradeoff_figure

POINTS = [0, 1, 2, 10, 11, 12, 99]


def with_history(*history):
    result = bnp.solve(POINTS, 2, 1)
    return replace(result, stats=replace(result.stats, history=history, seconds=4.0))


def test_the_bounds_follow_the_history_to_the_end_of_the_run():
    result = with_history((1, 9, 0), (2, 5, 2), (3, 5, 4))
    _, ax = result_figure(result).axes
    best, bound = (line.get_xydata().tolist() for line in ax.lines)
    assert best == [[1, 9], [2, 5], [3, 5], [4, 5]]
    assert bound == [[1, 0], [2, 2], [3, 4], [4, 4]]
    assert ax.get_title() == "final gap 20%"


def test_a_run_without_a_search_has_no_panel_of_bounds():
    assert len(result_figure(bnp.solve(POINTS, 2, method="heuristic")).axes) == 1


def test_a_cost_of_zero_is_drawn():
    ax = bnp.solve(POINTS, 7).plot_bounds(ax=Figure().subplots())
    assert ax.get_title() == "final gap 0%"


def test_an_empty_history_is_refused():
    with pytest.raises(ValueError, match="no bounds"):
        with_history().plot_bounds()


def test_each_k_has_a_line_of_cost_against_m():
    (ax,) = tradeoff_figure(bnp.tradeoff(POINTS, [2, 3], 2)).axes
    assert {line.get_label(): line.get_xydata().tolist() for line in ax.lines} == {
        "K = 2": [[0, 154], [1, 4], [2, 2.5]],
        "K = 3": [[0, 4], [1, 2.5], [2, 1]],
    }
    assert (ax.get_title(), ax.get_yscale()) == ("optimal cost", "log")


def test_a_single_m_is_drawn_against_k():
    (ax,) = tradeoff_figure(bnp.tradeoff(POINTS, [2, 3, 7], [1])).axes
    assert ax.lines[0].get_xydata().tolist() == [[2, 4], [3, 2.5], [7, 0]]
    assert ax.get_yscale() == "linear"


def test_many_lines_get_a_colour_bar():
    ax, bar = tradeoff_figure(bnp.tradeoff(np.arange(30), range(1, 13), 1)).axes
    assert len({line.get_color() for line in ax.lines}) == 12
    assert bar.get_ylabel() == "K"


def test_unproved_rows_are_marked():
    table = bnp.tradeoff(POINTS, 2, 2)
    table.status[1], table.lower_bound[1] = "open", 3
    (ax,) = tradeoff_figure(table).axes
    assert ax.get_title() == "best cost found"
    assert ax.lines[1].get_xydata().tolist() == [[1, 4]]
    assert [1, 3] in ax.collections[0].get_paths()[0].vertices.tolist()


def test_the_table_is_still_a_record_array_and_its_parts_plot():
    table = pickle.loads(pickle.dumps(bnp.tradeoff(POINTS, [2, 3], 2)))
    assert isinstance(table, np.recarray)
    assert type(table.objective) is np.ndarray
    assert pd.DataFrame(table).objective.tolist() == [154, 4, 2.5, 4, 2.5, 1]
    (ax,) = tradeoff_figure(table[:1]).axes
    assert table[table.n_clusters == 3].plot(ax=ax).lines[-1].get_label() == "K = 3"
    with pytest.raises(ValueError, match="no rows"):
        table[:0].plot()


@pytest.mark.parametrize("n_found", [0, 2])
def test_entries_without_a_clustering_are_crosses_and_not_on_the_line(n_found):
    rows = [(2, m, np.inf, np.inf, "infeasible") for m in range(3 - n_found)]
    rows += [(2, m, 9.0 / m, 9.0 / m, "optimal") for m in range(3 - n_found, 3)]
    table = np.rec.fromrecords(rows, names="n_clusters,n_outliers,objective,lower_bound,status")
    (ax,) = tradeoff_figure(table).axes
    line, crosses, key = ax.lines
    assert list(line.get_ydata()) == [9, 4.5][:n_found]
    assert list(crosses.get_xdata()) == list(range(3 - n_found))
    assert (ax.get_title(), key.get_label()) == ("optimal cost", "infeasible")
