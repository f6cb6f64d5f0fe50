"""Figures as files, and Matplotlib only on demand."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import bnp
from bnp.plots import check_figure_path, result_figure, save_figure


@pytest.mark.parametrize(
    ("name", "start"), [("a.png", b"\x89PNG"), ("a.SVG", b"<?xml"), ("a.b.pdf", b"%PDF")]
)
def test_the_suffix_names_the_format(tmp_path, name, start):
    save_figure(result_figure(bnp.solve([0, 1, 5, 6, 20], 2, 1)), tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(start)
    assert [path.name for path in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize("name", ["a.jpg", "png", "a.png.txt"])
def test_other_suffixes_are_refused(tmp_path, name):
    with pytest.raises(ValueError, match=r"must end in \.png, \.svg or \.pdf"):
        check_figure_path(name)
    with pytest.raises(ValueError, match="must end in"):
        save_figure(Figure(), tmp_path / name)


def test_a_failure_leaves_the_old_file(tmp_path):
    path, figure = tmp_path / "a.svg", Figure()
    path.write_text("old")
    figure.suptitle(r"$\nonsense$")
    with pytest.raises(ValueError, match="nonsense"):
        save_figure(figure, path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("dimension", [1, 2])
def test_many_points_make_a_small_vector_file(tmp_path, dimension):
    points = np.random.default_rng(0).normal(size=(200_000, dimension))
    result = bnp.solve(points, 50, trim=0.1, method="heuristic", time_limit=0)
    save_figure(result_figure(result), tmp_path / "many.svg")
    assert (tmp_path / "many.svg").stat().st_size < 2_000_000


def test_matplotlib_loads_on_demand_and_needs_no_display():
    script = """
import sys, bnp, bnp.plots
result = bnp.solve([0, 1, 5], 2)
bnp.tradeoff([0, 1, 5], 2, 1)
bnp.plots.check_figure_path("a.png")
assert "matplotlib" not in sys.modules
bnp.plots.result_figure(result)
assert "matplotlib.pyplot" not in sys.modules
print(result.plot().figure.number)
"""
    unset = {"DISPLAY", "WAYLAND_DISPLAY", "MPLBACKEND"}
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=Path(bnp.__file__).parents[1],
        env={name: value for name, value in os.environ.items() if name not in unset},
        capture_output=True,
        text=True,
    )
    assert done.stdout == "1\n", done.stderr
