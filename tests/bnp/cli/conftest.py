import shlex
from pathlib import Path

import pytest

from bnp.cli import main

FILES = {
    "line.csv": "x\n0\n2\n10\n12\n99\n",
    "mixed.csv": "name,x,w\na,0,3\nb,4,1\nc,99,1\n",
    "gaps.csv": "name,x,w\na,NA,1\nb,0,1\nc,2,1\nd,oops,1\ne,99,-1\n",
    "weights.csv": "0\n1\n1\n1\n1\n",
    "labels.csv": "label\n0\n0\n1\n1\n-1\n",
    "centres.csv": "x\n1\n11\n",
    "nan.csv": "x,y\n1,2\n3,nan\n",
    "four.tsp": "NAME: t\nDIMENSION: 4\nNODE_COORD_SECTION\n1 0 0\n2 0 2\n3 9 0\n4 9 2\nEOF\n",
}


@pytest.fixture
def run(capfd, tmp_path, monkeypatch):
    """Runs a command line in a folder with some small files; returns status, output, errors."""
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)

    def command(line, quiet=True):
        return main(shlex.split(line) + ["--quiet"] * quiet), *capfd.readouterr()

    return command
