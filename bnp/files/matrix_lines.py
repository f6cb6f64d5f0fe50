"""Split the lines of a matrix into names and values, and join the lines that make up each row."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from bnp.files.cells import is_integer, is_text
from bnp.files.layout import NumberedRow, width_of
from bnp.files.source import MOST

MOST_ABOVE = 12  # lines above a matrix
MOST_WORDS = 8  # in a name
_WIDEST_BLOCK = 50  # columns that R prints side by side


class Line(NamedTuple):
    """A name, which may be empty, and the values after it. A line of text is all name.

    Attributes
    ----------
    packed
        The values, joined into one string to save memory.
    cells
        The filled cells: all those of a line that may be a header, and else the first few.
    n_blanks, has_gap
        The empty cells before the last value, and whether any of them follows the first cell.
    """

    number: int
    name: str
    packed: str
    n_values: int
    cells: list[str]
    n_blanks: int
    has_gap: bool

    @property
    def values(self) -> list[str]:
        return self.packed.split("\0") if self.packed else []


def read_lines(rows: Iterable[NumberedRow], mark: str) -> list[Line]:
    """The filled rows; or none, as soon as they show themselves to be those of a plain table."""
    lines: list[Line] = []
    for number, row in rows:
        row = list(map(str.strip, row[: width_of(row)]))
        if not (cells := list(filter(None, row))):
            continue
        n_words, n_blanks = _count_words(cells, mark), len(row) - len(cells)
        name, values = " ".join(cells[:n_words]), cells[n_words:]
        if values and "" in row[n_blanks + 1 :]:
            return []  # a triangle has no holes
        kept = cells if len(lines) < MOST_ABOVE else cells[:MOST_WORDS]
        has_gap = any(row[:n_blanks])
        lines.append(Line(number, name, "\0".join(values), len(values), kept, n_blanks, has_gap))
        if _is_plain_table(lines, mark):
            return []
    return lines


def _count_words(cells: list[str], mark: str) -> int:
    """How many of the cells make up the name. Only spaces split one into several."""
    n_words = max((n for n, cell in enumerate(cells[:MOST_WORDS], 1) if is_text(cell)), default=0)
    is_all_text = is_text(cells[-1]) or (n_words > 1 and mark != " ")
    return len(cells) if is_all_text else n_words


def _is_plain_table(lines: list[Line], mark: str) -> bool:
    """This is judged early and once more late, so that a large table is not read twice."""
    is_early = len(lines) == 2 * MOST_ABOVE
    if not (is_early or len(lines) == MOST["nodes"] + 2 * MOST_ABOVE):
        return False
    body = lines[MOST_ABOVE:]
    counts = {line.n_values for line in body}
    if not is_early:  # a matrix of so many lines is wider than a long table
        return len(counts) == 1 or max(counts) < 4
    may_be_printed = max(counts) < _WIDEST_BLOCK or any(" " in line.name for line in body)
    return len(counts) == 1 and not (mark == " " and may_be_printed)


def with_numbers_in_names(lines: list[Line], which: str, mark: str) -> list[Line]:
    """Move a first value that is whole into the name.

    That happens on "all" lines for names such as 7 or Site 7. For Fiat 128 among names without a
    number it happens on "some": those whose next value has decimals.
    """
    # If rows have words for names, a line without any continues a row.
    has_words = sum(bool(line.name and line.n_values) for line in lines) > 1

    def renamed(line: Line) -> Line:
        first, _, rest = line.packed.partition("\0")
        may_grow = mark == " " if line.name else not has_words
        stands_out = which == "all" or not is_integer(rest.partition("\0")[0])
        if not (first.isdecimal() and may_grow and stands_out):
            return line
        name = f"{line.name} {first}".strip()
        return line._replace(name=name, packed=rest, n_values=line.n_values - 1)

    return list(map(renamed, lines))


def join_wrapped(lines: Sequence[Line]) -> list[Line]:
    """PHYLIP continues a row on lines without a name."""
    groups = [[lines[0]]]
    for line in lines[1:]:
        if line.name:
            groups.append([])
        groups[-1].append(line)
    return list(map(_joined, groups))


def join_blocks(lines: Sequence[Line], n_rows: int) -> list[Line]:
    """R prints all the rows again below a header for each further block of columns.

    There are no rows unless each block has the same names.
    """
    period = n_rows + 1
    groups = [lines[row::period] for row in range(n_rows)]
    is_complete = len(lines) % period == n_rows
    if not is_complete or any(line.name != group[0].name for group in groups for line in group):
        return []
    return list(map(_joined, groups))


def _joined(lines: Sequence[Line]) -> Line:
    packed = "\0".join(line.packed for line in lines if line.packed)
    return lines[0]._replace(packed=packed, n_values=sum(line.n_values for line in lines))
