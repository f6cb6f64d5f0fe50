"""`--min-size`, `--max-size` and `--links`. line.csv holds 0, 2, 10, 12 and 99."""

import json
from pathlib import Path

import pytest


def answer(run, line):
    status, output, errors = run(f"{line} --json")
    assert (status, errors) == (0, "")
    return json.loads(output)


@pytest.fixture(autouse=True)
def files(run):
    Path("links.txt").write_text("ML 1 2\nCL 0 1\n")
    Path("holes.csv").write_text("x\nNA\n0\nNA\n2\n10\n12\n")


@pytest.mark.parametrize(
    ("flags", "labels"),
    [
        ("--min-size 2", [0, 0, 0, 1, 1]),
        ("--max-size 3", [0, 0, 0, 1, 1]),
        ("-m 1 --links links.txt", [0, 1, 1, 1, -1]),
    ],
)
def test_each_rule_reaches_solve_bound_and_verify(run, flags, labels):
    result = answer(run, f"solve line.csv -k 2 {flags} -o result.json")
    assert result["labels"] == labels
    bound = answer(run, f"bound line.csv -k 2 {flags}")["value"]
    assert result["objective"] / 2 < bound <= result["objective"]
    assert run(f"verify result.json line.csv {flags.removeprefix('-m 1')}")[0] == 0
    Path("links.txt").unlink()
    assert run("verify result.json line.csv")[0] == 0
    assert run("verify result.json line.csv --max-size 4")[0] == 1


def test_the_summary_states_the_rules(run):
    output = run("solve line.csv -k 2 --min-size 2 --max-size 3 --links links.txt")[1]
    lines = [" ".join(line.split()) for line in output.splitlines()]
    assert {"sizes at least 2 and at most 3", "links 1 must-link, 1 cannot-link"} < set(lines)


def test_certify_measures_against_clusterings_that_obey_the_rules(run):
    Path("mine.csv").write_text("cluster\n0\n0\n0\n1\n1\n")
    assert not answer(run, "certify line.csv mine.csv")["is_optimal"]
    assert answer(run, "certify line.csv mine.csv --min-size 2 --labels out.csv")["is_optimal"]
    assert [line.split(",")[1] for line in Path("out.csv").read_text().split()[1:]] == list("00011")


def test_links_and_errors_count_dropped_rows(run):
    Path("links.txt").write_text("ML 3 4\n")
    line = "solve holes.csv -k 2 --drop-missing --links links.txt"
    assert answer(run, f"{line} -o result.json")["labels"] == [None, 0, None, 1, 1, 1]
    assert run("verify result.json holes.csv --links links.txt")[0] == 0
    Path("links.txt").write_text("ML 3 5\nCL 3 5\n")
    status, _, errors = run(line)
    assert status == 2
    assert "rows 3 and 5" in errors


def test_an_entry_whose_rules_cannot_be_met_is_shown_as_such(run):
    line = "tradeoff line.csv -k 2 -m 1 --max-size 2"
    first, second = answer(run, f"{line} --plot table.png")["rows"]
    assert (first["objective"], first["lower_bound"], first["status"]) == (None, None, "infeasible")
    assert (second["objective"], second["status"]) == (4, "optimal")
    assert run(line)[1].splitlines()[1].split() == ["2", "0", "inf", "inf", "infeasible"]


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ("--max-size 2", "max_size"),
        ("--links absent.txt", "absent.txt: no such file"),
        ("--links line.csv", "line.csv, line 1: expected ML or CL"),
        ("--links links.txt --labels links.txt", "would overwrite the input links.txt"),
    ],
)
def test_bad_rules_are_refused(run, flags, complaint):
    status, output, errors = run(f"solve line.csv -k 2 {flags}")
    assert (status, output) == (2, "")
    assert complaint in errors
