"""`--metric`, and matrices and graphs on the command line."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bnp

# Serving Ulm from Aalen costs 1, and the other way round 3.
TOWNS = (
    "town,Ulm,Aalen,Oslo,Moss,=Perth\n"
    "Ulm,0,1,20,21,90\nAalen,3,0,22,23,91\nOslo,20,22,0,5,92\nMoss,21,23,2,0,80\n"
    "=Perth,90,91,72,93,0\n"
)
MATRIX = "towns.csv --metric precomputed"


@pytest.fixture(autouse=True)
def files(run):
    Path("towns.csv").write_text(TOWNS)
    Path("path.txt").write_text("5 4 2\n1 2 1\n2 3 2\n3 4 50\n4 5 4\n")


def test_the_summary_and_the_labels_of_a_matrix_give_names(run):
    status, output, _ = run(f"solve {MATRIX} -k 2 -m 1 --labels out.csv --plot out.png")
    lines = [" ".join(line.split()) for line in output.splitlines()]
    assert (status, lines[1]) == (0, "objective 3")
    assert lines[5:] == [
        *("points 5", "metric precomputed", "outliers 1 (rows, from 0: 4)", "their names =Perth"),
        *("", "cluster size medoid row medoid name", "0 2 1 Aalen", "1 2 2 Oslo"),
    ]
    assert Path("out.csv").read_text().splitlines() == [
        *("town,cluster,distance", "Ulm,0,1.0", "Aalen,0,0.0", "Oslo,1,0.0", "Moss,1,2.0"),
        "'=Perth,-1,72.0",
    ]
    assert Path("out.png").stat().st_size


def test_the_labels_of_a_matrix_can_be_certified_and_started_from(run):
    run(f"solve {MATRIX} -k 2 -m 1 --labels out.csv")
    status, output, _ = run("certify towns.csv out.csv --metric precomputed --labels again.csv")
    assert (status, output.split()[:2]) == (0, ["verdict", "optimal"])
    assert Path("again.csv").read_text() == Path("out.csv").read_text()
    assert json.loads(run(f"solve {MATRIX} -k 2 -m 1 --init out.csv --json")[1])["objective"] == 3


def test_a_graph_needs_no_flags(run):
    status, output, errors = run("solve path.txt --json --labels out.csv", quiet=False)
    assert (status, json.loads(output)["objective"]) == (0, 7)
    assert "took K = 2 from the graph" in errors
    assert Path("out.csv").read_text().startswith("node,cluster,distance\n1,0,1.0\n")
    assert json.loads(run("solve path.txt -k 3 --json")[1])["objective"] == 3
    assert json.loads(run("bound path.txt --json")[1])["value"] == pytest.approx(7, rel=1e-3)
    table = json.loads(run("tradeoff path.txt -m 1 --json")[1])
    assert [row["objective"] for row in table["rows"]] == [7, 3]


@pytest.mark.parametrize(
    ("file", "flags"),
    [
        ("towns.csv", "--metric precomputed -k 2 -m 1 --weights weights.csv"),
        ("path.txt", ""),
        ("four.tsp", "--metric manhattan --center medoid -k 2"),
        ("four.tsp", "--metric haversine --center medoid -k 2"),
    ],
)
def test_verify_reads_the_file_as_the_result_says(run, file, flags):
    assert run(f"solve {file} {flags} -o result.json")[0] == 0
    assert run(f"verify result.json {file}")[0] == 0
    assert run(f"verify result.json {file} --metric euclidean")[0] == 1


def test_a_matrix_that_the_library_solved_verifies_in_any_format(run):
    frame = pd.read_csv("towns.csv", index_col=0)
    bnp.solve(frame, 2, 1, center="medoid", metric="precomputed").save("result.json")
    np.save("towns.npy", frame.to_numpy())
    np.save("turned.npy", frame.to_numpy().T)
    files = "towns.csv", "towns.npy", "turned.npy"
    assert [run(f"verify result.json {file}")[0] for file in files] == [0, 0, 1]


def test_the_distances_in_the_labels_are_those_of_the_metric(run):
    Path("points.csv").write_text("x,y\n0,0\n1,2\n3,3\n31,42\n")
    run("solve points.csv -k 1 -m 1 --center medoid --metric manhattan --labels out.csv")
    assert list(pd.read_csv("out.csv").distance) == [3, 0, 3, 70]


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("solve four.tsp -k 2 --metric cosine", "--metric cosine needs --center medoid"),
        (f"solve {MATRIX} -k 2 --center mean", "--metric precomputed needs --center medoid"),
        ("solve path.txt --center mean", "needs --center medoid"),
        ("solve path.txt --metric sqeuclidean", "read it with --metric precomputed"),
        ("solve path.txt --standardize", "--standardize is for points"),
        (f"solve {MATRIX}", "required: -k"),
        ("solve four.tsp -k 2 --metric taxicab", "invalid choice: 'taxicab'"),
        ("solve four.tsp -k 2 --center medoid --metric haversine --standardize", "needs degrees"),
    ],
)
def test_flags_that_do_not_fit_are_refused(run, line, complaint):
    status, output, errors = run(line)
    assert (status, output) == (2, "")
    assert complaint in errors
