"""Files of pairs that must or cannot share a cluster: lines `ML i j` and `CL i j`."""

import re
import reprlib
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bnp.files.source import decode, load

Links = dict[str, NDArray[np.int64]]
"""The keywords `must_link` and `cannot_link`, for those kinds that have a pair."""

_KEYWORDS = {"ML": "must_link", "CL": "cannot_link"}
_COMMENT = re.compile(r"#|%|//")
_WORD = re.compile(r'[^\s,;|"]+')
_ROW = re.compile(r"(-?\d{1,18})(\.0*)?")


def read_links(path: str | Path, n_rows: int, kept: NDArray[np.intp] | None = None) -> Links:
    """The file counts all `n_rows` of the data from 0, and the pairs only those that are `kept`."""
    source, data = load(path)
    point_of = np.arange(n_rows)
    if kept is not None:
        point_of[:] = -1
        point_of[kept] = np.arange(len(kept))
    pairs: dict[str, list[list[int]]] = {}
    is_first = True
    for line, text in enumerate(decode(source, data, None)[0].split("\n"), 1):
        if not (words := _WORD.findall(_COMMENT.split(text, maxsplit=1)[0])):
            continue
        keyword, where = _KEYWORDS.get(words[0].upper()), f"{source}, line {line}"
        rows = [int(match[1]) for match in map(_ROW.fullmatch, words[1:]) if match]
        is_header, is_first = is_first and len(words) == 3 and not (keyword or rows), False
        if is_header:
            continue
        if not keyword or len(words) != 3 or len(rows) != 2:
            found = reprlib.repr(text.strip())
            raise ValueError(f"{where}: expected ML or CL and two row numbers, but found {found}")
        for row in rows:
            if not 0 <= row < n_rows:
                known = f"rows count from 0 to {n_rows - 1}"
                raise ValueError(f"{where}: the data has no row {row}; its {known}")
            if point_of[row] < 0:
                fix = "fill that row, or remove the link"
                raise ValueError(f"{where}: row {row} was dropped for a missing value; {fix}")
        if keyword == "cannot_link" and rows[0] == rows[1]:
            raise ValueError(f"{where}: row {rows[0]} cannot be kept apart from itself")
        pairs.setdefault(keyword, []).append(rows)
    if not pairs:
        raise ValueError(f"{source}: there are no links; write lines such as ML 0 5 or CL 2 7")
    return {keyword: point_of[np.array(rows)].astype(np.int64) for keyword, rows in pairs.items()}
