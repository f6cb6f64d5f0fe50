"""Files of pairs that must or cannot share a cluster: lines such as `ML i j` or `i j -1`."""

import re
import reprlib
import unicodedata
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bnp.files.cells import SPREADSHEET_ERROR
from bnp.files.columns import COUNTER
from bnp.files.dialect import Dialect
from bnp.files.layout import are_counted
from bnp.files.reader import parse_binary
from bnp.files.source import Text, load

Links = dict[str, NDArray[np.int64]]
"""The keywords `must_link` and `cannot_link`, for those kinds that have a pair."""
_Line = tuple[str, list[str]]
"""A line's place in the file, and its fields."""

_KIND = re.compile(r"(?:ml|must|cl|cannot|can['’]?t)(?:[ _-]?link)?\.?", re.IGNORECASE)
_TWO_WORDS = re.compile(r"\b(must|cannot) link\b", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?\d{1,18}(\.\d*)?([eE][-+]?\d\d?)?")
_IGNORED_LINE = re.compile(rf'\s*(?!{SPREADSHEET_ERROR.pattern})(#|%|//|```|"?sep=)')
_COMMENT = re.compile(r"#|%|//")
_FIELD = re.compile(r'(?:^|[,;|\t]) *((?:"[^"]*")+|[^,;|\t]*)')
_WORD = re.compile(r'"[^"]*"|[^\s,;|"]+')
# A line's shape has k for a kind, n for a number, and t for any other field. A third number
# beside the two rows would leave in doubt which they are.
_WITH_KIND = re.compile("(?<=k)nn(?!n)|(?<!n)nn(?=k)")
_WITH_SIGN = re.compile("t*nnnt*")


def read_links(path: str | Path, n_rows: int, kept: NDArray[np.intp] | None = None) -> Links:
    """The file counts all `n_rows` of the data from 0, and the pairs only those that are `kept`."""
    source, data = load(path)
    point_of = np.arange(n_rows)
    if kept is not None:
        point_of[:] = -1
        point_of[kept] = np.arange(len(kept))
    pairs: dict[str, list[list[int]]] = {}
    for where, fields in _below_header(list(_lines(source, data))):
        if not (link := _link(fields)):
            expected = "ML or CL and two row numbers, or two row numbers and 1 or -1"
            found = reprlib.repr(" ".join(fields).strip())
            raise ValueError(f"{where}: expected {expected}, but found {found}")
        is_must, rows = link
        for row in rows:
            if not 0 <= row < n_rows:
                known = f"rows count from 0 to {n_rows - 1}"
                raise ValueError(f"{where}: the data has no row {row}; its {known}")
            if point_of[row] < 0:
                fix = "fill that row, or remove the link"
                raise ValueError(f"{where}: row {row} was dropped for a missing value; {fix}")
        if not is_must and rows[0] == rows[1]:
            raise ValueError(f"{where}: row {rows[0]} cannot be kept apart from itself")
        pairs.setdefault("must_link" if is_must else "cannot_link", []).append(rows)
    if not pairs:
        raise ValueError(f"{source}: there are no links; write lines such as ML 0 5 or CL 2 7")
    return {keyword: point_of[np.array(rows)].astype(np.int64) for keyword, rows in pairs.items()}


def _lines(source: str, data: bytes) -> Iterator[_Line]:
    """Each line that is neither blank nor a comment."""
    if table := parse_binary(source, data, Dialect(header=False)):
        yield from [(source, list(table.names))] if table.names else []
        yield from (
            (table.place(n), list(map(str.strip, r))) for n, r in enumerate(table.written())
        )
        return
    numbered = enumerate(Text(source, data), 1)
    for number, text in numbered:
        if _IGNORED_LINE.match(text):
            continue
        while re.search(r'(^|[,;|\t]) *"[^"]*$', text) and text.count('"') % 2:  # a line break
            if not (following := next(numbered, None)):
                raise ValueError(f"{source}, line {number}: a quote is open")
            text += " " + following[1]
        if any(fields := _fields(text)):
            yield f"{source}, line {number}", fields


def _fields(line: str) -> list[str]:
    """Split the line so that it is a link, if it can be. Spaces may or may not part its fields."""
    line = _TWO_WORDS.sub(r"\1", unicodedata.normalize("NFKC", line).replace("\N{MINUS SIGN}", "-"))
    for text in _COMMENT.split(line, maxsplit=1)[0], line:  # a remark may hold a comment's mark
        fields = [field.strip('" ') for field in _FIELD.findall(text)]
        words = [word.strip('" ') for word in _WORD.findall(text)]
        # Past an empty field, other numbers could be taken for the rows.
        has_gap = len(fields) > 3 and "" in fields and not _shape(words).startswith("k")
        for split in [fields] if has_gap else [fields, words]:
            if _link(split):
                return split
    return fields if len(fields) > 2 else words


def _below_header(lines: list[_Line]) -> list[_Line]:
    """Skip the titles and the header, and a first column that the header shows to be an index."""
    top = next((n for n, (_, fields) in enumerate(lines) if _may_be_link(fields)), 0)
    names = lines[top - 1][1] if top else []
    if len(names) < 4:
        return lines[top:]
    is_counter = names[0].lower() == "id" or COUNTER.fullmatch(names[0])
    has_index = not names[0] or (is_counter and are_counted([row[0] for _, row in lines[top:]]))
    return [
        (where, fields[1:] if has_index and len(fields) == len(names) else fields)
        for where, fields in lines[top:]
    ]


def _shape(fields: list[str]) -> str:
    return "".join(
        "n" if _NUMBER.fullmatch(f) else "k" if _KIND.fullmatch(f) else "t" for f in fields
    )


def _may_be_link(fields: list[str]) -> bool:
    """A mistyped link must not pass for a title."""
    shape = _shape(list(filter(None, fields)))
    return shape.count("n") > 1 or ("k" in shape and ("n" in shape or len(shape) <= 3))


def _link(fields: list[str]) -> tuple[bool, list[int]] | None:
    """Whether it is a must-link, and its two rows; or None if these fields are no link."""
    shape = _shape(fields)
    if shape.count("k") == 1 and (found := _WITH_KIND.search(shape)):
        rows = list(map(float, fields[found.start() : found.end()]))
        is_must = fields[shape.index("k")].lower().startswith("m")
    elif _WITH_SIGN.fullmatch(shape):
        *rows, sign = map(float, filter(_NUMBER.fullmatch, fields))
        if abs(sign) != 1:
            return None
        is_must = sign == 1
    else:
        return None
    return (is_must, list(map(int, rows))) if all(row.is_integer() for row in rows) else None
