"""What `Result.plot` puts on the axes."""

from dataclasses import asdict, replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy.spatial.distance import cdist, pdist

import bnp
from bnp.plots import result_figure, save_figure
from bnp.plots.style import cluster_colours
from tests.support import random_instance

POINTS = np.array([[0, 0], [1, 0], [0, 1], [8, 8], [9, 8], [8, 9], [20, -5]], dtype=float)


def drawn(result, *X, **options):
    return result.plot(*X, ax=Figure().subplots(), **options)


def marks(ax, label):
    """The places of the marks whose label starts so. The points kept have the label "_"."""
    found = [c.get_offsets().data for c in ax.collections if c.get_label().startswith(label)]
    return np.vstack([np.empty((0, 2)), *found])


def quickly(points, *counts, **options):
    return bnp.solve(points, *counts, method="heuristic", **options)


def test_each_cluster_has_its_colour_and_the_outlier_its_mark():
    ax = drawn(bnp.solve(POINTS, 2, 1))
    first, second = ax.collections[:2]
    assert first.get_offsets().tolist() == POINTS[:3].tolist()
    assert second.get_offsets().tolist() == POINTS[3:6].tolist()
    assert (first.get_facecolor() != second.get_facecolor()).any()
    assert marks(ax, "outliers").tolist() == [[20, -5]]
    assert marks(ax, "centres") == pytest.approx(np.array([[1, 1], [25, 25]]) / 3)
    assert [text.get_text() for text in ax.texts] == ["0", "1"]
    assert ax.get_title() == "2 clusters, 1 outlier: cost 2.666667 (optimal)"


def test_an_unproved_result_is_not_called_optimal():
    result = quickly(POINTS, 2, 1)
    assert drawn(result).get_title().endswith("(no bound)")
    assert drawn(replace(result, gap=0.025)).get_title().endswith("(gap 2.5%)")


@settings(max_examples=25)
@given(seed=st.integers(0, 10_000), scale=st.sampled_from([1e-90, 1, 1e90]))
def test_every_point_is_drawn_once_and_within_the_frame(seed, scale):
    points, options = random_instance(seed)
    result = quickly(points * scale, **options)
    ax = drawn(result)
    counts = [(bars.get_data().values - bars.get_data().baseline).sum() for bars in ax.patches]
    assert len(marks(ax, "_")) + sum(counts) == (result.labels >= 0).sum()
    assert len(marks(ax, "outliers")) == len(result.outliers)
    assert len(marks(ax, "centres")) == len(result.centers)
    assert np.abs(ax.transLimits.transform(marks(ax, "")) - 0.5).max() <= 0.5 + 1e-9


def test_a_far_outlier_does_not_squash_the_clusters():
    ax = drawn(quickly([*POINTS, [-1e12, 4]], 2, 2))
    assert ax.get_xlim()[0] > -2
    assert marks(ax, "outliers beyond the frame (1)").tolist() == [[ax.get_xlim()[0], 4]]


@pytest.mark.parametrize("dimension", [3, 600])
def test_principal_axes_find_the_plane_of_the_clusters_despite_an_outlier(dimension):
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(dimension, 3)))[0].T
    ax = drawn(quickly([*POINTS[:6] @ basis[:2], 1000 * basis[2]], 2, 1))
    assert np.sort(pdist(marks(ax, "_"))) == pytest.approx(np.sort(pdist(POINTS[:6])))
    assert ax.get_xlabel() == "principal axis 1 (99% of variance)"


@pytest.mark.parametrize(
    "points",
    [
        [5.0],
        [[1, 2]],
        [[0.1, 0.2, 0.3]] * 3,
        [[1, 2, 3], [4, 5, 6]],
        [[0, 7], [1, 7], [5, 7]],
        np.array([0, 1, 900]) + 1_700_000_000_000_000_000,
    ],
)
def test_data_without_spread_is_drawn(points):
    ax = drawn(quickly(points, 1))
    ax.figure.draw_without_rendering()
    assert ax.viewLim.contains(*marks(ax, "centres")[0])


def test_neighbours_differ_in_colour_among_fifty_clusters():
    centres = np.argwhere(np.ones((5, 10))).astype(float)
    colours = cluster_colours(centres)
    first, second = np.nonzero(np.triu(cdist(centres, centres) < 1.5, k=1))
    assert (colours[first] != colours[second]).all()


def test_axes_are_named_by_the_caller_or_by_a_dataframe():
    frame = pd.DataFrame(POINTS, columns=["width", "height"])
    result = quickly(POINTS, 2, 1)
    better = bnp.certify(frame, [0, 1, 0, 1, 0, 1, -1]).better
    for ax in drawn(result, frame), drawn(result, names=frame.columns), drawn(better):
        assert (ax.get_xlabel(), ax.get_ylabel()) == ("width", "height")
    assert drawn(result, pd.DataFrame(POINTS)).get_xlabel() == "x"
    assert drawn(quickly(frame.width, 2), frame.width).get_xlabel() == "width"


def test_names_stay_text(tmp_path):
    figure = result_figure(quickly(POINTS, 2, 1), [r"$\nonsense{ in, $ out", "a\0<b>" + "c" * 500])
    save_figure(figure, tmp_path / "names.svg")
    assert r"$\nonsense{ in, $ out" in (tmp_path / "names.svg").read_text(encoding="utf-8")
    assert figure.axes[0].get_ylabel() == "a <b>" + "c" * 54 + "…"


def test_a_result_keeps_its_own_points_out_of_its_fields():
    points = POINTS.copy()
    result = quickly(points, 2, 1)
    points[:] = 0
    assert marks(drawn(result), "outliers").tolist() == [[20, -5]]

    loaded = bnp.Result(**asdict(result))
    with pytest.raises(ValueError, match="does not hold its points"):
        drawn(loaded)
    assert marks(drawn(loaded, POINTS), "outliers").tolist() == [[20, -5]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"X": POINTS[1:]}, r"X has shape \(6, 2\), but the result is for shape \(7, 2\)"),
        ({"X": POINTS * np.nan}, "X has NaN"),
        ({"names": "xy"}, "names has length 1"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        drawn(quickly(POINTS, 2, 1), **options)
