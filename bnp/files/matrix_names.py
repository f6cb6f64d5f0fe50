"""The names of the points in a triangle or a printed matrix, from its rows and its header."""

from typing import NamedTuple

from bnp.files.cells import is_number, is_text, letters_of
from bnp.files.layout import are_counted
from bnp.files.matrix_lines import MOST_WORDS, Line
from bnp.files.matrix_shapes import Shape


class Names(NamedTuple):
    """The points' names, the head of their column, and the lines near the rows that gave them."""

    names: list[str]
    corner: str = "name"
    lines: tuple[Line, ...] = ()


def find_names(shape: Shape) -> Names | None:
    """None if the header or the names contradict the shape."""
    names = [row.name for row in shape.rows if row.name]
    if len(names) in (0, shape.n_points):
        return _with_header(shape, names)
    # A triangle without its diagonal has one point without a row of values.
    return _add_first(shape, names) if shape.side == "lower" else _add_last(shape, names)


def _add_first(shape: Shape, names: list[str]) -> Names | None:
    """The first point is named by the header, as R prints it, or on a line of its own."""
    if shape.above:
        line, n_columns = shape.above[-1], shape.n_headed
        first = _before(names[: n_columns - 1], line.cells, shape.mark)
        if first and n_columns > 1 and not _before(names[:n_columns], line.cells, shape.mark):
            return Names([first, *names], "", (line,))
        if _is_lone_name(line, shape.rows[0].number - 1, shape.mark):
            return _with_header(shape, [line.name, *names], line)
    return None if any(map(is_number, names)) else _with_header(shape, ["(no name)", *names])


def _add_last(shape: Shape, names: list[str]) -> Names | None:
    """The last point is named on a line of its own, or by the header."""
    if shape.below and _is_lone_name(shape.below[0], shape.last_line + 1, shape.mark):
        return _with_header(shape, [*names, shape.below[0].name], shape.below[0])
    header = shape.above[-1].cells if shape.above else []
    if last := _after(names[1:], header, shape.mark):
        # If every row has its column and blanks keep them in place, a further one is no distance.
        is_further = _after(names, header, shape.mark) and shape.rows[0].n_blanks
        return None if is_further else Names([*names, last], "", (shape.above[-1],))
    return None if any(map(is_number, names)) else _with_header(shape, [*names, "(no name)"])


def _is_lone_name(line: Line, number: int, mark: str) -> bool:
    return line.number == number and not line.n_values and (mark == " " or len(line.cells) == 1)


def _with_header(shape: Shape, names: list[str], *used: Line) -> Names | None:
    """The line above the rows must be a header that agrees with their names, or else a title."""
    above = [line for line in shape.above if line not in used]
    if not above:
        # Only a header shows that a square lacks its diagonal, and not a column.
        is_unsure = shape.side == "both" and not shape.has_diagonal
        return None if is_unsure else Names(names, lines=used)
    header, n_points = above[-1].cells, shape.n_points
    if names:
        n_columns = n_points if shape.n_headed == len(shape.rows) else shape.n_headed
        if (corner := _before(names[:n_columns], header, shape.mark)) is not None:
            return Names(names, corner, (*used, above[-1]))
    elif len(header) == n_points and (all(map(is_text, header)) or are_counted(header)):
        return Names(header, "", (above[-1],))
    # A header that differs from the names shows other columns or another order, as in a table.
    is_sentence = shape.mark == " " and len(header) > n_points + 2
    is_sentence &= not any(map(is_number, names))  # else a column of distances may pass for names
    is_title = shape.side != "both" and (len(header) < len(shape.rows) or is_sentence)
    return Names(names, lines=used) if is_title else None


def _before(names: list[str], header: list[str], mark: str) -> str | None:
    """If the header ends in these names, however it spells them, the name before them or ""."""
    wanted = letters_of("".join(names))
    for start in range(min(len(header), MOST_WORDS) + 1):
        if letters_of("".join(header[start:])) == wanted:
            return " ".join(header[:start] if mark == " " else header[:start][-1:])
    return None


def _after(names: list[str], header: list[str], mark: str) -> str | None:
    """If the header has these names and then one more, that one."""
    for n_words in range(1, min(len(header), MOST_WORDS + 1)):
        if _before(names, header[:-n_words], mark) is not None:
            return " ".join(header[-n_words:])
    return None
