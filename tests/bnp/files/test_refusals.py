"""What cannot be read, or could be read in two ways, is refused with its place and its fix."""

import gzip
import io
import sys

import pytest

from bnp.files import read_points
from bnp.files.source import MOST

TSPLIB = "NAME : t\nDIMENSION : 2\nNODE_COORD_SECTION\n1 1.5 -2\n2 7.5 6\nEOF\n"


@pytest.mark.parametrize(
    "first", ["0,1", "2019,2020", "400,450", "x,2020"], ids=["pandas", "years", "rising", "mixed"]
)
def test_a_first_row_that_could_be_either_needs_the_option(read, first):
    content = first + "\n" + "0.5,1.5\n" * 5
    with pytest.raises(ValueError, match=r"line 1: .*--header or --no-header"):
        read(content)
    assert read(content, header=True).columns == tuple(first.split(","))
    assert len(read(content, header=True).X) == 5
    assert len(read(content, header=False, columns="2").X) == 6


@pytest.mark.parametrize(
    ("content", "flag", "options", "values"),
    [
        ("v\n1,5\n2,25\n", "--decimal-comma", {"decimal_comma": True}, [[1.5], [2.25]]),
        ("7,5\n2,05\n", "--decimal-comma", {"decimal_comma": True}, [[7.5], [2.05]]),
        ("7,5\n2,05\n", "--delimiter ,", {"delimiter": ","}, [[7, 5], [2, 5]]),
        ("a;b\n1,234;5\n", "--decimal-comma", {"decimal_comma": True}, [[1.234, 5]]),
        ("a;b\n1,234;5\n", "--no-decimal-comma", {"decimal_comma": False}, [[1234, 5]]),
        ('a,b\n"1,234",5\n', "--decimal-comma", {"decimal_comma": True}, [[1.234, 5]]),
        ("a;b\n1.234;5\n9;6\n", "--decimal-comma", {"decimal_comma": True}, [[1234, 5], [9, 6]]),
        ("a\tb\n1.250\t5\n9\t6\n", "thousands", {"decimal_comma": False}, [[1.25, 5], [9, 6]]),
        ('a\n0.567\n"1,234"\n', "thousands", {"decimal_comma": False}, [[0.567], [1234]]),
        ("x\n4 234\n2 500\n", "--delimiter none", {"delimiter": "none"}, [[4234], [2500]]),
        ("x:y\n1:2\n", "--delimiter", {"delimiter": ":"}, [[1, 2]]),
        ("2 2\n5 6\n7 8\n", "--header", {"header": True}, [[5, 6], [7, 8]]),
        ("2 2\n5 6\n7 8\n", "--no-header", {"header": False}, [[2, 2], [5, 6], [7, 8]]),
        ("5 3\n7 2 3\n", "--skip-lines 1", {"skip_lines": "1"}, [[7, 2, 3]]),
        ("n,x\n#1,5\nb,7\n", "--no-comments", {"comments": False, "columns": "x"}, [[5], [7]]),
        ("n,x\n#1,5\nb,7\n", "--comments", {"comments": True}, [[7]]),
        ("n,x\na,1\nb,2\nTotal,3\n", "--skip-lines 4", {"skip_lines": "4-9"}, [[1], [2]]),
        ("Trial,spring\nx,y\n1,2\n3,4\n", "--skip-lines", {"skip_lines": "1"}, [[1, 2], [3, 4]]),
        ("x,y\n1,5 kg\n2,6 kg\n", "--exclude", {"exclude": "y"}, [[1], [2]]),
    ],
)
def test_the_flag_that_a_refusal_names_settles_it(read, content, flag, options, values):
    with pytest.raises(ValueError, match=flag):
        read(content)
    assert read(content, **options).X.tolist() == values


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (" \n\n", "empty"),
        (b"\x89PNG\r\n\x1a\n\0\0", "binary"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", r"old \.xls"),
        ("[[1,2],[3,4]]", "JSON"),
        (gzip.compress(b"1,2\n3,4\n", mtime=0)[:-6], "gzip file is damaged"),
        ("1,2\n".encode("utf-16")[:-1], "--encoding"),
        ("# nothing\n", "no data rows"),
        ("x,y\n", "no data rows"),
        ("name,kind\na,b\n", r"no column of coordinates, only name, kind \(text\)"),
        ("x,y\n1,2\n\n3\n", r"line 4, column 2 \(y\): the number of fields is 1, not 2"),
        ("1,2\n3,4,5\n", "line 2: the number of fields is 3"),
        ("x,y\n1,2\n3,\n", r"line 3, column 2 \(y\): '' is a missing value.*--drop-missing"),
        ("5,2,\n3,4,5\n6,7,8\n", "line 1, column 3: '' is a missing value"),
        ("x\ty\tz\n1\t\t2\n3\t4\t5\n", "line 2, column 2 .* missing"),
        ('x\n1\n""\n2\n', "line 3, .* missing"),
        ("NA,2\n3,4\n", "line 1, column 1: 'NA' is a missing value"),
        ("5,2\nnan,4\n", "line 2, column 1: 'nan' is a missing value"),
        ("x,y\n1,2\n#N/A,3\n", "line 3, .* '#N/A' is a missing value"),
        ("5,2\n3,-inf\n", "line 2, column 2: '-inf' is not finite"),
        ("5,2\n3,1e999\n", "not finite"),
        ("x\n5\n2024_01\n", "'2024_01' is not a number"),
        ("sex,x,y\nm,,\nf,1,2\nm,3,4\n", "line 2, .* missing"),
        ("x,y\nabc,def\n1,2\n3,4\n", "line 2, .* 'abc' is not a number"),
        ("x,y\n1,2\n3,4\nabc,\n", "line 4, .* 'abc' is not a number"),
        ("x,y\n1,2\nx,y\n3,4\n", "line 3, .* 'x' is not a number"),
        ("x,y\n" + "1,n.d.\n" * 30 + "2,0.5\n", "line 2, column 2 .* 'n.d.' is not a number"),
        ("1.2x\n3\n", "line 1: this could be a header or data"),
        ("150 2\n" + "5.5 1.5\n" * 149, "line 1: this could be a header or data"),
        ("x;y\n1,5;1\n2,5;2\n3.5;3\n", "line 4, column 1 .* decimal commas"),
        ("x,y\n1,5%\n2,6%\n3,7\n", "line 4, column 2 .* percent sign"),
        ("name,at\na,1.5 2.5\n", "several numbers"),
        ('x,note\n1,"open\n2,shut\n', "line 2: a quote"),
        (TSPLIB.replace(": 2", ": 4"), "line 2: DIMENSION is 4, but .* 2 nodes"),
        (TSPLIB.replace("7.5 6", "7.5"), "line 5: expected a node number and 2 coordinates"),
        (TSPLIB.replace("7.5", "abc"), r"line 5, column 1 \(x\): 'abc'"),
        ("NAME: t\nEDGE_WEIGHT_SECTION\n0 1\n", "no NODE_COORD_SECTION"),
        ("NAME: t\nNODE_COORD_SECTION\nEOF\n", "no coordinates"),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_a_fault_is_named_in_one_line(read, content, message):
    with pytest.raises(ValueError, match=rf"\A[^\n]*data\.txt.*{message}.*\Z"):
        read(content)


@pytest.mark.parametrize("fault", ["5", "5,6,7", "5,", "5,nan", "5,six", '5,"6', "5,True", "5,1_0"])
def test_a_fault_far_down_is_found(read, fault):
    with pytest.raises(ValueError, match="line 503"):
        read("x,y\n\n" + "1,2.5\n" * 500 + fault + "\n3,4\n")


def test_a_short_row_is_a_fault_even_if_the_chosen_columns_are_filled(read):
    with pytest.raises(ValueError, match=r"line 3.*the number of fields"):
        read("x,y,z\n1,2,3\n4,6\n7,8,9\n", columns="x,y")


@pytest.mark.parametrize(
    "option", [{"delimiter": "ab"}, {"skip_lines": "3-1"}, {"encoding": "x"}, {"sheet": "1"}]
)
def test_a_bad_option_is_named(read, option):
    with pytest.raises(ValueError, match="--" + next(iter(option)).replace("_", "-")):
        read("5,2\n", **option)


def test_a_path_that_is_no_file(tmp_path):
    with pytest.raises(ValueError, match=r"absent\.csv: no such file"):
        read_points(tmp_path / "absent.csv")
    with pytest.raises(ValueError, match="is a directory"):
        read_points(tmp_path)


@pytest.mark.parametrize(
    ("unit", "size"), {"bytes": 12, "lines": 2, "columns": 3, "cells": 6}.items()
)
def test_a_file_may_reach_each_limit_but_not_pass_it(read, monkeypatch, unit, size):
    monkeypatch.setitem(MOST, unit, size)
    assert read("5,2,3\n4,5,6\n").X.shape == (2, 3)
    monkeypatch.setitem(MOST, unit, size - 1)
    with pytest.raises(ValueError, match=f"the limit is {size - 1} {unit}"):
        read("5,2,3\n4,5,6\n")


def test_endless_and_compressed_input_stop_at_the_limit(read, monkeypatch):
    class Endless(io.RawIOBase):
        def readable(self):
            return True

        def read(self, size):
            return b"1" * size

    monkeypatch.setitem(MOST, "bytes", 1000)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(Endless()))
    with pytest.raises(ValueError, match="standard input: too large"):
        read_points("-")
    with pytest.raises(ValueError, match="too large"):
        read(gzip.compress(b"1\n" * 1000, mtime=0))
