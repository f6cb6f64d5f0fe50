"""`bnp certify`, on points whose best clustering is 0 2 | 10 12, without 99, at a cost of 4."""

import json
from pathlib import Path

import pandas as pd
import pytest


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        ("0\n1\n1\n1\n-1\n", ""),
        ('"","x"\n"1",2\n"2",1\n"3",1\n"4",1\n"5",0\n', "--outlier-label 0"),
        ("low\nhigh\nhigh\nhigh\nnoise\n", "--outlier-label noise"),
        ("1\n2\n2\n2\nNA\n", "--outlier-label NA"),
        ("a,b\n1,0\n1,1\n1,1\n1,1\n1,-1.0\n", "--label-column b"),
    ],
)
def test_a_poor_clustering_is_measured_and_bettered(run, content, flags):
    Path("given.csv").write_text(content)
    status, out, _ = run(f"certify line.csv given.csv {flags} --json --labels out.csv")
    found = json.loads(out)
    assert (status, found["n_clusters"], found["n_outliers"], found["objective"]) == (0, 2, 1, 56)
    assert found["gap"] == pytest.approx(1 - 4 / 56)
    assert found["better"]["labels"] == pd.read_csv("out.csv").cluster.tolist() == [0, 0, 1, 1, -1]
    assert "the best clustering costs 92.9% less" in run(f"certify line.csv given.csv {flags}")[1]


def test_an_optimal_clustering_is_confirmed_and_written(run):
    status, out, _ = run("certify line.csv labels.csv --labels out.csv --plot out.svg")
    assert (status, out.split()[:2]) == (0, ["verdict", "optimal"])
    assert pd.read_csv("out.csv").cluster.tolist() == [0, 0, 1, 1, -1]
    assert "<svg" in Path("out.svg").read_text()


def test_no_proof_is_not_called_optimal(run):
    assert "not proved" in run("certify line.csv labels.csv --method heuristic")[1]


def test_labels_in_a_column_are_not_a_coordinate(run):
    Path("both.csv").write_text("x,kind\n0,7\n2,7\n10,8\n12,8\n")
    found = json.loads(run("certify both.csv kind --json")[1])
    assert (found["columns"], found["objective"], found["better"]) == (["x"], 4, None)


def test_its_own_labels_come_back_even_with_dropped_rows(run):
    reading = "--columns x --drop-missing --json"
    run(f"solve gaps.csv -k 1 -m 1 {reading} --labels out.csv")
    assert json.loads(run(f"certify gaps.csv out.csv {reading}")[1])["is_optimal"]
    resumed = run(f"solve gaps.csv -k 1 -m 1 {reading} --init out.csv --time-limit 0")[1]
    assert json.loads(resumed)["objective"] == 2


def test_its_own_labels_may_be_the_data_too(run):
    run("solve line.csv -k 2 -m 1 --labels out.csv")
    found = json.loads(run("certify out.csv cluster --json")[1])
    assert (found["columns"], found["objective"]) == (["x"], 4)


def test_an_outlier_label_that_no_row_has_is_pointed_out(run):
    _, out, err = run("certify line.csv labels.csv --outlier-label noise", quiet=False)
    assert "no row has the label 'noise'" in err
    assert "K = 3, M = 0" in out
