"""Matrices whose lines are not the rows of a table: triangles, PHYLIP's files and R's printouts.

The number of values after each name shows the shape. The rows are then filled out with blanks, to
be read as those of any table. Whatever fits no shape is left to the reader of tables.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import product
from typing import NamedTuple

from bnp.files.cells import is_integer, is_missing, is_number, is_text, magnitude
from bnp.files.layout import Layout, NumberedRow, are_counted, are_zeros, width_of
from bnp.files.source import MOST, check_size

_MOST_ABOVE, _MOST_WORDS = 12, 8  # lines above the matrix, and words in a name
_WIDEST_PRINTED = 50
_SIZE = re.compile(r"([1-9]\d{0,8})( \1)?")


class Square(NamedTuple):
    layout: Layout
    rows: Callable[[], Iterator[NumberedRow]]
    notices: list[str]


class _Line(NamedTuple):
    """A name and the values after it, which are joined by "\\0" to save memory."""

    number: int
    name: str
    values: str
    n_values: int
    n_blanks: int  # the empty cells before the last value
    has_gap: bool  # whether one follows the first filled cell, which must then be a name
    cells: list[str]  # those that are filled: all of a line that may be a header, else the first


class _Shape(NamedTuple):
    """Each row is one line, joined with those that continue it."""

    rows: list[_Line]
    side: str  # "lower", "upper" or "both"
    n_heads: int  # the number of columns, or of those in R's first block


def find_square(
    source: str, place_name: str, rows: Iterable[NumberedRow], mark: str, header: bool | None
) -> Square | None:
    """The rows of the whole matrix, if these have such a shape. `mark` is their delimiter."""
    lines, where = _read_lines(rows, mark), f"{source}, {place_name}"
    if len(lines) == 1 and lines[0].n_values > 2 and not (lines[0].name or lines[0].n_blanks):
        first, _, values, *_ = lines[0]  # a condensed vector, which may be too wide for a table
        layout = Layout(None, 1, first, first, [])
        return Square(layout, lambda: ((first, [value]) for value in values.split("\0")), [])

    tops = range(min(len(lines) - 1, _MOST_ABOVE))
    stated = next((n for n in tops if _SIZE.fullmatch(" ".join(lines[n].cells))), None)
    for size_line, numbered in product(dict.fromkeys([stated, None]), ("none", "all", "some")):
        named = [_with_number_in_name(line, numbered, mark) for line in lines]
        end = max((n + 1 for n, line in enumerate(named) if line.n_values), default=0)
        if named[end:] and named[end].name in (line.name for line in named[:end] if line.n_values):
            end += 1  # the last row of R's last block may be empty
        size = None if size_line is None else int(lines[size_line].cells[0])
        for top in tops[0 if size_line is None else size_line + 1 :]:
            if numbered == "all" and len({line.name for line in lines[top:end]}) == end - top:
                continue  # these names need no number to tell them apart
            shape = _find_shape(named[top:end], mark)
            above = [named[n] for n in range(top) if n != size_line]
            if shape and (square := _square(where, shape, above, named[end:], size, mark, header)):
                check_size(source, nodes=square.layout.width - 1)
                return square
    if stated == 0 and mark == " ":
        _refuse_faulty_phylip(where, lines)
    return None


def _read_lines(rows: Iterable[NumberedRow], mark: str) -> list[_Line]:
    """No lines, as soon as the rows show themselves to be those of a table."""
    lines: list[_Line] = []
    for number, row in rows:
        row = list(map(str.strip, row[: width_of(row)]))
        if not (cells := list(filter(None, row))):
            continue
        n_words = max((n for n, c in enumerate(cells[:_MOST_WORDS], 1) if is_text(c)), default=0)
        if is_text(cells[-1]) or (n_words > 1 and mark != " "):  # a title, a header or a note
            n_words = len(cells)
        elif "" in row[len(row) - len(cells) + 1 :]:
            return []
        name, values = " ".join(cells[:n_words]), cells[n_words:]
        kept = cells if len(lines) < _MOST_ABOVE else cells[:_MOST_WORDS]
        n_blanks = len(row) - len(cells)
        has_gap = any(row[:n_blanks])
        lines.append(_Line(number, name, "\0".join(values), len(values), n_blanks, has_gap, kept))
        if len(lines) in (2 * _MOST_ABOVE, MOST["nodes"] + 2 * _MOST_ABOVE):
            body = lines[_MOST_ABOVE:]
            # R prints a square in narrow blocks, and spaces may split its names.
            may_be_printed = len(values) < _WIDEST_PRINTED or any(" " in ln.name for ln in body)
            is_even = len({line.n_values for line in body}) == 1
            if is_even and not (mark == " " and may_be_printed and len(body) == _MOST_ABOVE):
                return []
            if len(body) > _MOST_ABOVE and max(line.n_values for line in body) < 4:
                return []  # too narrow for so many lines of one matrix
    return lines


def _with_number_in_name(line: _Line, numbered: str, mark: str) -> _Line:
    """Names such as "7" or "Fiat 128" end in a number: "none" of them, "all", or "some"."""
    if numbered == "none" or (line.name and mark != " "):
        return line
    first, _, rest = line.values.partition("\0")
    is_like_next = numbered == "some" and is_integer(rest.partition("\0")[0])
    if not first.isdecimal() or is_like_next:
        return line
    name = f"{line.name} {first}".strip()
    return line._replace(name=name, values=rest, n_values=line.n_values - 1)


def _find_shape(lines: list[_Line], mark: str) -> _Shape | None:
    if len(lines) < 2 or not lines[0].n_values:
        return None
    groups, n_heads = _group_lines(lines)
    names, size = [group[0].name for group in groups], len(groups)
    if size < 2 or (names[0] and len(set(names)) < size):
        return None
    counts = [sum(line.n_values for line in group) for group in groups]
    # The reader of tables suits any square, unless its rows or its names are split.
    n_words = {len(name.split()) for name in names}
    is_split = size < len(lines) or len(n_words) > 1 or bool(re.search(r" \d+$", names[0]))
    if counts == list(range(1, size + 1)) and len({line.n_blanks for line in lines}) == 1:
        side = "lower"
    elif counts == list(range(size, 0, -1)):
        side = "upper"
    elif set(counts) == {size} and is_split and (mark == " " or size < len(lines)):
        side = "both"
    elif set(counts) == {size - 1} and mark == " " and names[0] not in ("", "0"):
        side = "both"  # R may leave only the diagonal blank
    else:
        return None
    rows = [
        group[0]._replace(values="\0".join(ln.values for ln in group if ln.values), n_values=count)
        for group, count in zip(groups, counts, strict=True)
    ]
    return _Shape(rows, side, n_heads or size)


def _group_lines(lines: list[_Line]) -> tuple[list[list[_Line]], int | None]:
    """The lines of each row, and the width of the first block if there are several."""
    names = [line.name for line in lines]
    if not names[0]:
        return [[line] for line in lines] * (not any(ln.name or ln.has_gap for ln in lines)), None
    if names[0] in names[2:]:  # R prints all the rows again below each header
        period = names.index(names[0], 2)
        is_regular = (len(lines) + 1) % period == 0
        is_regular &= all(len(set(names[n::period])) == 1 for n in range(period - 1))
        groups = [lines[n::period] for n in range(period - 1)]
        return groups * is_regular, max(group[0].n_values for group in groups)
    groups = []
    for line in lines:  # PHYLIP continues a row on lines without a name
        if line.name:
            groups.append([])
        groups[-1].append(line)
    return groups, None


def _square(
    where: str,
    shape: _Shape,
    above: list[_Line],
    below: list[_Line],
    size: int | None,
    mark: str,
    header: bool | None,
) -> Square | None:
    """None if the lines around the shape contradict it."""
    rows, side, _ = shape
    has_names, top = bool(rows[0].name), rows[0].number
    has_diagonal = _has_diagonal(shape)
    if size is not None and has_names and side != "both":
        has_diagonal = size == len(rows)
    n_points = len(rows) + (not has_diagonal and side != "both")
    if size not in (None, n_points) or (n_points < 3 and size is None):
        return None
    above, below, last = list(above), list(below), max(row.number for row in rows)
    if not (heads := _take_names(shape, above, below, n_points, mark)):
        return None
    # A row that is mistyped, or has only its name, must not pass for a title or a note.
    near = [line for line in above[-1:] + below[:1] if top - 1 <= line.number <= last + 1]
    if any(len(line.cells) == has_names or any(map(is_number, line.cells)) for line in near):
        return None
    if any(line.n_values > 1 or all(map(is_number, line.cells)) for line in above):
        return None
    first_row, first_column = rows[0].values.split("\0"), [row.cells[0] for row in rows]
    if first_row == heads[1][1:]:  # it is a header of numbers
        return None
    is_counted = are_counted(first_column) or (side == "upper" and are_counted(first_row))
    if is_counted and not (heads[1] or has_diagonal or size or header is False):
        if header:
            return None
        doubt = "the numbers that count the rows or columns could be names or distances"
        raise ValueError(f"{where} {top}: {doubt}; pass --header for names, or else --no-header")
    corner, names = heads

    def filled() -> Iterator[NumberedRow]:
        cells = ((row.number, row.values.split("\0")) for row in rows)
        for n in range(n_points):
            is_absent = n_points > len(rows) and n == (0 if side == "lower" else len(rows))
            number, values = (last if n else top, []) if is_absent else next(cells)
            values = [""] * n * (side == "upper") + values
            values[n:n] = ["0"] * (not has_diagonal)
            yield number, names[n : n + has_names] + values + [""] * (n_points - len(values))

    skipped = [line.number for line in above + below]
    all_names = [corner] * has_names + names
    notice = f"read {n_points:,} points from a matrix without its diagonal"
    layout = Layout(all_names or None, n_points + has_names, top, top, skipped)
    return Square(layout, filled, [notice] * (not has_diagonal))


def _has_diagonal(shape: _Shape) -> bool:
    """Whether the rows of a triangle end on the diagonal. Similarities have their largest there."""
    rows, side, _ = shape
    if side == "both":
        return rows[0].n_values == len(rows)
    edges = [(row.values.partition("\0")[0], row.values.rpartition("\0")[2]) for row in rows]
    ends = [edge[side == "lower"] for edge in edges]
    longest = max(rows, key=lambda row: row.n_values).values.split("\0")
    if 2 * sum(are_zeros(ends, longest)) >= len(ends):
        return True
    others = [magnitude(cell) for cell in longest if not is_missing(cell)]
    return len(set(ends)) == 1 and min(others, default=0) < magnitude(ends[0]) >= max(others)


def _take_names(
    shape: _Shape, above: list[_Line], below: list[_Line], n_points: int, mark: str
) -> tuple[str, list[str]] | None:
    """The corner and the names. The lines that give them are taken from `above` and `below`."""
    rows, side, n_heads = shape
    names = [row.name for row in rows] * bool(rows[0].name)
    is_short = 0 < len(names) < n_points
    nearest = above[-1].cells if above else []
    if is_short and side == "upper":
        if below and _is_lone_name(below[0], rows[-1].number + 1, mark):
            names.append(below.pop(0).name)
        elif nearest and (last := _after(names[1:], nearest)):
            # Empty cells keep the columns in place, and the last may then hold weights.
            if _after(names, nearest) and rows[0].n_blanks:
                return None
            above.pop()
            return "", [*names, last]
    elif is_short and above:
        first = _before(names[: n_heads - 1], nearest, mark)
        if n_heads > 1 and first and not _before(names[:n_heads], nearest, mark):  # as R prints it
            above.pop()
            return "", [first, *names]
        if _is_lone_name(above[-1], rows[0].number - 1, mark):
            names.insert(0, above.pop().name)
    if 0 < len(names) < n_points:
        if any(map(is_number, names)):  # they are more likely distances
            return None
        names.insert(0 if side == "lower" else len(names), "(no name)")

    heads, n_heads = above[-1].cells if above else [], n_heads + (n_heads == len(rows) < n_points)
    if not names and len(heads) == n_points and (all(map(is_text, heads)) or are_counted(heads)):
        above.pop()
        return "", heads
    if names and (corner := _before(names[:n_heads], heads, mark)) is not None:
        above.pop()
        return corner, names
    # A header that differs from the rows' names shows other columns, or another order.
    needs_header = side == "both" and (rows[0].n_values < n_points or bool(above))
    is_header = max(len(rows), 2) <= len(heads) and (mark != " " or len(heads) <= n_points + 2)
    return None if needs_header or is_header else ("name", names)


def _is_lone_name(line: _Line, number: int, mark: str) -> bool:
    return line.number == number and not line.n_values and (mark == " " or len(line.cells) == 1)


def _spelt(names: list[str]) -> str:
    """A pattern for these names, which R and spreadsheets may spell in another way."""
    return r"[\W_]*".join(re.findall(r"[^\W_]+", " ".join(names)))


def _before(names: list[str], header: list[str], mark: str) -> str | None:
    """The cell, or the words, before these names at the end of the header."""
    if not (found := re.search(rf"(?i)(?:^|\0)\W*{_spelt(names)}\W*$", "\0".join(header))):
        return None
    cells = found.string[: found.start()].split("\0")
    return " ".join(cells) if mark == " " else cells[-1]


def _after(names: list[str], header: list[str]) -> str | None:
    found = re.search(rf"(?i)(?:^|\0)\W*{_spelt(names)}\W*\0(.+)", "\0".join(header))
    return found[1].replace("\0", " ") if found else None


def _refuse_faulty_phylip(where: str, lines: list[_Line]) -> None:
    """The reader of tables would blame the wrong line."""
    size, first, *rest = lines
    n_points = int(size.cells[0])
    is_wrapped = first.n_values and any(not line.name for line in rest)
    has_rows = sum(bool(line.name and line.n_values) for line in lines) > 1
    if not (first.name and has_rows and (is_wrapped or len(first.cells) == 1)):
        return
    rows: list[tuple[_Line, int]] = []
    for line in first, *rest:
        start, count = (line, 0) if line.name else rows.pop()
        rows.append((start, count + line.n_values))
    step = 1 if rows[0][1] <= 1 else -1 if rows[-1][1] <= 1 else 0
    for n, (line, count) in enumerate(rows):
        if count != (expected := rows[0][1] + n * step if step else n_points):
            fault = f"expected a name and {expected} distances, but found {count}"
            raise ValueError(f"{where} {line.number}: {fault}")
    raise ValueError(
        f"{where} {size.number}: this promises {n_points} rows, but {len(rows)} follow"
    )
