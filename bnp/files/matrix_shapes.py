"""Find a triangle or a printed matrix among a file's lines, by the number of values in each row."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product

from bnp.files.cells import is_missing, magnitude
from bnp.files.layout import are_zeros
from bnp.files.matrix_lines import (
    MOST_ABOVE,
    Line,
    join_blocks,
    join_wrapped,
    with_numbers_in_names,
)

SIZE = re.compile(r"([1-9]\d{0,8})( \1)?")


@dataclass(frozen=True)
class Shape:
    """One way to read a file: the `rows` of a matrix, and the lines of text `above` and `below`.

    Attributes
    ----------
    side
        Where the values are: "lower", "upper", or on "both" sides of the diagonal.
    n_headed
        The number of columns, or of those in R's first block.
    size
        The number of points, if the file states it.
    mark
        The delimiter.
    """

    rows: list[Line]
    above: list[Line]
    below: list[Line]
    side: str
    n_headed: int
    size: int | None
    mark: str

    @property
    def last_line(self) -> int:
        return self.rows[-1].number

    @property
    def n_points(self) -> int:
        return len(self.rows) + (self.side != "both" and not self.has_diagonal)

    @cached_property
    def has_diagonal(self) -> bool:
        """A faulty diagonal counts, so that it is reported and not taken for distances."""
        if self.side == "both":
            return self.rows[0].n_values == len(self.rows)
        if self.size is not None and self.rows[0].name:
            return self.size == len(self.rows)
        if self.side == "lower":
            edge, longest = [row.packed.rpartition("\0")[2] for row in self.rows], self.rows[-1]
        else:
            edge, longest = [row.packed.partition("\0")[0] for row in self.rows], self.rows[0]
        if 2 * sum(are_zeros(edge, longest.values)) >= len(edge):
            return True
        # Similarities have the same value all along the diagonal, and it is their largest.
        values = [magnitude(cell) for cell in longest.values if not is_missing(cell)]
        is_largest = min(values, default=0) < magnitude(edge[0]) >= max(values)
        return len(set(edge)) == 1 and is_largest


def find_shapes(lines: list[Line], mark: str) -> Iterator[Shape]:
    """Every way to read the lines that gives a shape, the likeliest first.

    Three things are tried in turn, since no line shows them alone: whether a lone number is the
    size, whether the names end in numbers, and on which line the rows start.
    """
    tops = range(min(len(lines) - 1, MOST_ABOVE))
    stated = [n for n in tops if SIZE.fullmatch(" ".join(lines[n].cells))][:1]
    for size_line, numbered in product([*stated, None], ("none", "all", "some")):
        size = None if size_line is None else int(lines[size_line].cells[0])
        named = lines if numbered == "none" else with_numbers_in_names(lines, numbered, mark)
        end = _end_of_rows(named)
        for top in tops if size_line is None else tops[size_line + 1 :]:
            if numbered == "all" and _have_distinct_names(lines[top:end]):
                continue  # they need no number to tell them apart
            rows, n_headed = _join_rows(named[top:end])
            if side := _side(rows, end - top, mark):
                above = [line for n, line in enumerate(named[:top]) if n != size_line]
                yield Shape(rows, above, named[end:], side, n_headed, size, mark)


def _end_of_rows(lines: list[Line]) -> int:
    """The place after the last line with values, or after an empty row in R's last block."""
    end = max((n for n, line in enumerate(lines, 1) if line.n_values), default=0)
    row_names = {line.name for line in lines if line.n_values}
    return end + (end < len(lines) and lines[end].name in row_names)


def _have_distinct_names(lines: list[Line]) -> bool:
    return len({line.name for line in lines}) == len(lines)


def _join_rows(lines: list[Line]) -> tuple[list[Line], int]:
    """The rows, if these lines can make some, and the number of columns under the first header."""
    if len(lines) < 2 or not lines[0].n_values:
        return [], 0
    names = [line.name for line in lines]
    if not names[0]:  # blanks after a first cell show that it is a name
        is_bare = not any(line.name or line.has_gap for line in lines)
        return (lines, len(lines)) if is_bare else ([], 0)
    if names[0] in names[2:]:
        n_rows = names.index(names[0], 2) - 1
        return join_blocks(lines, n_rows), max(line.n_values for line in lines[:n_rows])
    rows = join_wrapped(lines)
    return rows, len(rows)


def _side(rows: list[Line], n_lines: int, mark: str) -> str | None:
    """The side of the diagonal that rows of these lengths fill, if they fill one or both."""
    size, counts = len(rows), [row.n_values for row in rows]
    if size < 2 or (rows[0].name and not _have_distinct_names(rows)):
        return None
    if counts == list(range(1, size + 1)) and len({row.n_blanks for row in rows}) == 1:
        return "lower"
    if counts == list(range(size, 0, -1)):
        return "upper"
    # The reader of tables suits any square, unless its rows or its names are split.
    is_split = n_lines > size or (mark == " " and _have_split_names(rows))
    if set(counts) == {size} and is_split:
        return "both"
    # R may leave only the diagonal blank. It numbers rows from 1, where pandas starts from 0.
    if set(counts) == {size - 1} and mark == " " and rows[0].name not in ("", "0"):
        return "both"
    return None


def _have_split_names(rows: list[Line]) -> bool:
    """Whether spaces shift the values by differing numbers of cells, or cut a number off a name."""
    n_words = {len(row.name.split()) for row in rows}
    return len(n_words) > 1 or bool(re.search(r" \d+$", rows[0].name))
