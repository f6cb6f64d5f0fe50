"""The files that the command writes, and those that it must leave alone."""

import csv
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bnp
from bnp.cli import commands


def test_labels_line_up_with_the_input(run):
    assert run("solve gaps.csv -k 1 -m 1 --columns x --drop-missing --labels out.csv")[0] == 0
    assert Path("out.csv").read_text() == (
        "name,x,w,cluster,distance\n"
        "a,NA,1,,\nb,0,1,0,1.0\nc,2,1,0,1.0\nd,oops,1,,\ne,99,-1,-1,98.0\n"
    )


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (
            '"";"x"\n"007";0,50\n"#8";1,5\n',
            ';x;cluster;distance\n007;0,50;0;0,5\n"#8";"1,5";"0";"0,5"\n',
        ),
        ("5 0\n5 3\n", "x1,x2,cluster,distance\n5,0,0,1.5\n5,3,0,1.5\n"),
        ("cluster\n4\n", "cluster,cluster_2,distance_2\n4,0,0.0\n"),
        ("NODE_COORD_SECTION\n7 1 2\n", "node,x,y,cluster,distance\n7,1,2,0,0.0\n"),
        (f"t\n{2**60}\n{2**60 + 1}\n", f"t,cluster,distance\n{2**60},0,0.5\n{2**60 + 1},0,0.5\n"),
    ],
)
def test_cells_are_written_as_they_came(run, content, expected):
    Path("in.txt").write_text(content)
    run("solve in.txt -k 1 --labels out.csv")
    assert Path("out.csv").read_text() == expected


@pytest.mark.parametrize("name", ["in.xlsx", "in.npy"])
def test_labels_for_a_binary_file(run, name):
    frame = pd.DataFrame({"x": [0.125, 3.125]})
    frame.to_excel("in.xlsx", index=False)
    np.save("in.npy", frame.to_records(index=False))
    run(f"solve {name} -k 1 --labels out.tsv")
    assert Path("out.tsv").read_text() == "x\tcluster\tdistance\n0.125\t0\t1.5\n3.125\t0\t1.5\n"


def test_formulas_stay_text_and_numbers_stay_numbers(run):
    notes = ["=1+1", "@SUM(A1)", "+A1", "-2+3", "two\n# lines", "é"]
    with Path("in.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([["=name", "x"], *([note, -1.5] for note in notes)])
    run("solve in.csv -k 1 --labels out.csv")
    written = pd.read_csv("out.csv")
    assert written["'=name"].tolist() == [f"'{note}" for note in notes[:4]] + notes[4:]
    assert written.x.tolist() == [-1.5] * 6


@pytest.mark.parametrize(
    ("line", "name", "opening"),
    [("solve four.tsp", "out.png", b"\x89PNG"), ("tradeoff line.csv", "out.pdf", b"%PDF")],
)
def test_plots(run, line, name, opening):
    assert run(f"{line} -k 2 -m 1 --plot {name}")[0] == 0
    assert Path(name).read_bytes().startswith(opening)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("solve line.csv -k 1 --labels absent/out.csv", "there is no folder absent"),
        ("solve line.csv -k 1 --labels .", "is a folder"),
        ("solve line.csv -k 1 --labels ./line.csv", "overwrite the input line.csv"),
        ("solve line.csv -k 1 --labels soft.csv", "overwrite the input line.csv"),
        ("solve line.csv -k 1 --labels hard.csv", "overwrite the input line.csv"),
        ("solve - -k 1 --labels line.csv", "overwrite the file on standard input"),
        ("solve line.csv -k 1 --weights weights.csv --labels weights.csv", "overwrite"),
        ("solve line.csv -k 2 --init centres.csv --labels centres.csv", "overwrite"),
        ("certify line.csv labels.csv --labels labels.csv", "overwrite"),
        ("solve line.csv -k 1 --labels out.svg --plot ./out.svg", "the file of --labels"),
        ("solve line.csv -k 1 --labels /dev/stdout --json", "is standard output"),
        ("solve line.csv -k 1 --labels out.xlsx", ".csv or .tsv"),
        ("tradeoff line.csv -k 1 -m 1 --plot out.bmp", ".png"),
    ],
)
def test_a_bad_output_fails_before_any_work(run, monkeypatch, line, cause):
    Path("soft.csv").symlink_to("line.csv")
    Path("hard.csv").hardlink_to("line.csv")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    monkeypatch.delattr(commands, "read_input")
    with Path("line.csv").open() as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        status, out, err = run(line)
    assert (status, out) == (2, "")
    assert cause in err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_the_result_is_printed_even_if_writing_fails(run, monkeypatch):
    def solve_and_lose_the_folder(*arguments, solve=bnp.solve, **keywords):
        Path("folder").rmdir()
        return solve(*arguments, **keywords)

    Path("folder").mkdir()
    monkeypatch.setattr(bnp, "solve", solve_and_lose_the_folder)
    status, out, err = run("solve line.csv -k 2 --labels folder/out.csv")
    assert (status, out.split()[:2], len(err.splitlines())) == (1, ["status", "optimal"], 1)
