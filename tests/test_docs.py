"""The manual's examples run, each page in order, in a folder with a copy of experiments/.

That is every `python` block, and every `$ bnp` line of a `console` block. To leave a block out, put
`<!-- not run: the reason -->` on the line before it.
"""

import re
import shlex
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from bnp.cli import main

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^(<!-- not run: .+ -->\n+)?```(python|console)\n((?s:.*?))^```", re.MULTILINE)
# By tests/bnp/studies/test_manual.py, with the configs on the page.
TESTED_ELSEWHERE = {"experiments.md"}


def examples(text):
    """The line, language and code of each block that is to run."""
    return [
        (text.count("\n", 0, block.start(3)), block[2], block[3])
        for block in BLOCK.finditer(text)
        if not block[1]
    ]


PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if page.name not in TESTED_ELSEWHERE and examples(page.read_text("utf-8"))
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "experiments", tmp_path / "experiments")
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    names = {"__name__": "__main__"}
    for line, language, code in examples(page.read_text("utf-8")):
        if language == "python":
            exec(compile("\n" * line + code, page, "exec"), names)  # errors name the page's line
            continue
        for command in re.findall(r"^\$ bnp (.*)", code.replace("\\\n", " "), re.MULTILINE):
            assert main(shlex.split(command, comments=True)) == 0, command
    plt.close("all")


def test_only_a_marked_block_is_left_out():
    text = (
        "<!-- not run: needs a cluster -->\n```python\na\n```\n```sh\nb\n```\n```python\nc\n```\n"
    )
    assert examples(text) == [(8, "python", "c\n")]
    assert {"README.md", "extending.md", "command-line.md"} <= {page.name for page in PAGES}
