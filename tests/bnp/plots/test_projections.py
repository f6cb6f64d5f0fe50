"""How a matrix, and places on the globe, are laid out."""

import pickle

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

import bnp
from bnp.plots import projections
from bnp.plots.projections import project
from tests.bnp.plots.test_clusters import POINTS, drawn, marks, quickly

MATRIX = {"center": "medoid", "metric": "precomputed"}


def test_a_matrix_of_planar_distances_is_drawn_true_however_the_result_was_kept(tmp_path):
    skew = np.triu(np.full((7, 7), 0.5), 1)
    matrix = cdist(POINTS, POINTS) + skew - skew.T
    result = quickly(matrix, 2, 1, **MATRIX)
    result.save(tmp_path / "result.json")
    for kept in result, bnp.load(tmp_path / "result.json"), pickle.loads(pickle.dumps(result)):
        ax = drawn(kept, matrix)
        places = marks(ax, "_")
        assert pdist(places) == pytest.approx(pdist(POINTS[:6]))
        assert marks(ax, "medoids") == pytest.approx(places[result.medoids])
        assert "planar embedding" in ax.get_xlabel()


def test_a_few_landmarks_place_every_row(monkeypatch):
    monkeypatch.setattr(projections, "_MOST_LANDMARKS", 5)
    points = np.random.default_rng(0).normal(size=(60, 2))
    matrix = cdist(points, points)
    places = project(quickly(matrix, 3, 2, **MATRIX), matrix, None).points
    assert pdist(places) == pytest.approx(pdist(points))


@pytest.mark.parametrize("values", [[0], [0, 0, 0], [0, 3], [0, 1, 5, 6], [0, 1e-90, 5e-90]])
def test_a_matrix_of_points_on_a_line_stays_on_one(values):
    matrix = np.abs(np.subtract.outer(values, values))
    places = marks(drawn(quickly(matrix, 1, **MATRIX)), "_")
    assert cdist(places, places) == pytest.approx(matrix, rel=1e-9, abs=0)
    assert not places[:, 1].any()


def test_a_map_has_longitude_across_and_no_seam_at_the_date_line():
    places = [[-16, 179], [-17, -179], [-19, 178]]
    ax = drawn(quickly(places, 1, center="medoid", metric="haversine"), names=["x", "lon"])
    assert marks(ax, "_").tolist() == [[179, -16], [181, -17], [178, -19]]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("lon", "x (latitude)")
    assert ax.get_aspect() == pytest.approx(1 / np.cos(np.radians(17.5)))
