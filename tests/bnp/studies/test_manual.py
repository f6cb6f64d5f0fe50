"""The examples of docs/experiments.md, and the shipped figure script."""

import re
import runpy
import shlex
import shutil

from matplotlib.image import imread

import bnp
from bnp.cli import main
from tests.bnp.studies.harness import ROOT
from tests.support import slow


def blocks(language):
    text = (ROOT / "docs" / "experiments.md").read_text("utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


@slow
def test_the_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "experiments" / "example.csv", tmp_path)
    for config in reversed(blocks("toml")):
        (tmp_path / "study.toml").write_text(config)
        assert set(bnp.run_study("study.toml", dry_run=True).status) == {"pending"}
    for command in blocks("sh")[0].splitlines():
        assert main(shlex.split(command, comments=True)[1:]) == 0
    names = {}
    exec(blocks("python")[0], names)
    assert set(names["table"].status) == {"optimal", "feasible"}


def test_the_pareto_figure_drops_the_isolated_points(tmp_path):
    table = bnp.run_study(ROOT / "experiments" / "pareto.toml", tmp_path)
    assert list(table.n_outliers[table.status == "optimal"]) == [0, 2, 3, 4]
    record = (tmp_path / "runs" / f"{table.run[3]}.json").read_text()
    assert record.count("-1, -1, -1, -1]") == 1
    script = runpy.run_path(str(ROOT / "experiments" / "pareto_figure.py"))
    script["draw_front"](tmp_path, tmp_path / "front.png")
    assert imread(tmp_path / "front.png").std() > 0
