"""Metrics, matrices, graphs, sizes and links in a study."""

from pathlib import Path

import pandas as pd
import pytest

import bnp
from bnp.cli import main
from tests.bnp.studies.harness import records, snapshot
from tests.support import slow

FILES = {
    "line.csv": "x\n0\nNA\n2\n10\n12\n99\n",
    "matrix.csv": ",a,b,c\na,0,1,9\nb,3,0,9\nc,9,9,0\n",
    "path.txt": "5 4 2\n1 2 1\n2 3 2\n3 4 50\n4 5 4\n",
    "links.txt": "ML 2 3\nCL 0 2\n",
    "other.txt": "CL 2 3\n",
}
LINE = {"file": "line.csv", "drop_missing": True, "n_clusters": 2}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)


def study(*instances, out=None, **tables):
    config = {"version": 1, "instances": list(instances), **tables}
    return bnp.run_study(config, out, dry_run=out is None)


def test_metrics_matrices_and_graphs_run_and_are_reported_apart():
    table = study(
        LINE | {"center": "medoid", "metric": ["sqeuclidean", "manhattan"]},
        {"file": "matrix.csv", "metric": "precomputed", "n_clusters": 2},
        {"file": "path.txt", "best_known": 7},
        out="out",
    )
    assert list(table.objective) == [168, 20, 1, 7]
    assert list(table.metric) == ["sqeuclidean", "manhattan", "precomputed", "precomputed"]
    assert sum(record["result"]["centers"] is None for record in records(Path("out"))) == 2
    report = bnp.report_study("out")[0].read_text("utf-8")
    assert "| line.csv | 5 | 2 | 0 | medoid | manhattan | optimal | 20 |" in report


@slow
def test_rules_run_resume_and_are_reported_apart():
    instances = (
        LINE | {"min_size": 2},
        LINE | {"n_outliers": 1, "links": ["links.txt", "other.txt"]},
    )
    table = study(*instances, out="out")
    assert list(table.objective) == pytest.approx([3840.5, 56, 4])
    assert list(pd.read_csv("out/results.csv").links[1:]) == ["links.txt", "other.txt"]
    report = bnp.report_study("out")[0].read_text("utf-8")
    assert "| 2 | 0 | size ≥ 2 | optimal | 3840.5 |" in report
    assert "| 2 | 1 | other.txt | optimal | 4 |" in report
    before = snapshot(Path("out"))
    study(*instances, out="out")
    assert snapshot(Path("out")) == before


def test_a_run_is_named_by_its_rules_and_by_the_content_of_its_links():
    def name(**settings):
        return study(LINE | settings).run[0]

    assert name() == name(metric="sqeuclidean")
    first = name(links="links.txt")
    Path("copy.txt").write_text("# the same\n" + FILES["links.txt"].lower())
    assert name(links="copy.txt") == study(LINE, solver={"links": "links.txt"}).run[0] == first
    Path("links.txt").write_text("CL 2 3\nML 0 2\n")
    assert len({name(), first, name(links="links.txt"), name(min_size=2), name(max_size=3)}) == 5


def test_a_dry_run_lists_only_the_settings_in_use(capsys):
    entry = '[[instances]]\nfile = "line.csv"\ndrop_missing = true\nn_clusters = 2\n'
    Path("study.toml").write_text(f"version = 1\n{entry}{entry}max_size = 3\n")
    assert main(["run", "study.toml", "--dry-run"]) == 0
    head, plain, limited, _ = map(str.split, capsys.readouterr().out.splitlines())
    assert head[5:] == ["solver", "max_size", "seed", "status"]
    assert (plain[6:], limited[6:]) == (["0", "pending"], ["3", "0", "pending"])


@pytest.mark.parametrize(
    ("instance", "tables", "complaint"),
    [
        (LINE | {"metric": "cosin"}, {}, "did you mean 'cosine'"),
        (LINE | {"metric": "euclidean"}, {}, "needs center='medoid'"),
        (LINE | {"max_size": 2}, {}, "max_size"),
        (LINE | {"min_size": "two"}, {}, "min_size must be a whole number"),
        (LINE | {"links": "link.txt"}, {}, "did you mean 'links.txt'"),
        (LINE | {"links": "path.txt"}, {}, "path.txt, line 1: expected ML or CL"),
        (LINE, {"solver": {"must_link": [[0, 1]]}}, "belongs in a file of lines ML i j"),
        (LINE | {"min_size": 2}, {"solver": {"min_size": 1}}, "give it once"),
        (LINE | {"max_size": [3, 4], "best_known": 9}, {}, "the cost of one problem"),
        (LINE | {"min_size": 2}, {"baseline": {}}, "KMeans cannot honour min_size"),
        (LINE | {"links": "links.txt"}, {"baseline": {}}, "KMeans cannot honour links"),
        ({"file": "path.txt"}, {"baseline": {}}, "KMeans cannot honour the metric precomputed"),
    ],
)
def test_a_fault_is_found_before_any_run(instance, tables, complaint):
    with pytest.raises(ValueError, match=complaint):
        study(instance, **tables)
