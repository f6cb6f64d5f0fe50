"""Matrices whose lines are not the rows of a table: triangles, PHYLIP's files and R's printouts.

The lines are split into names and values (`matrix_lines`), the number of values in each row shows
the shape (`matrix_shapes`), and the names must agree with it (`matrix_names`). The rows are then
filled out with blanks, to be read as those of any table. Whatever fits no shape is left to the
reader of tables.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from bnp.files.cells import is_number
from bnp.files.layout import Layout, NumberedRow, are_counted
from bnp.files.matrix_lines import Line, join_wrapped, read_lines
from bnp.files.matrix_names import Names, find_names
from bnp.files.matrix_shapes import SIZE, Shape, find_shapes
from bnp.files.source import check_size


class Square(NamedTuple):
    layout: Layout
    rows: Callable[[], Iterator[NumberedRow]]
    notices: list[str]


def find_square(
    source: str, place_name: str, rows: Iterable[NumberedRow], mark: str, header: bool | None
) -> Square | None:
    """The rows of the whole matrix, if these have such a shape. `mark` is their delimiter."""
    lines, where = read_lines(rows, mark), f"{source}, {place_name}"
    if len(lines) == 1 and lines[0].n_values > 2 and not (lines[0].name or lines[0].n_blanks):
        return _as_column(lines[0])
    for shape in filter(_has_likely_size, find_shapes(lines, mark)):
        names = find_names(shape)
        if names is None or _leaves_out_a_row(shape, names):
            continue
        if header is not False and _may_be_numbered(shape, names):
            if header:
                continue
            doubt = "the numbers that count the rows or columns could be names or distances"
            fix = "pass --header for names, or else --no-header"
            raise ValueError(f"{where} {shape.rows[0].number}: {doubt}; {fix}")
        check_size(source, nodes=shape.n_points)
        return _as_square(shape, names)
    if mark == " " and len(lines) > 2:
        _refuse_faulty_phylip(where, lines)
    return None


def _as_column(line: Line) -> Square:
    """A condensed vector in one row may be too wide for a table."""
    layout = Layout(None, 1, line.number, line.number, [])
    return Square(layout, lambda: ((line.number, [value]) for value in line.values), [])


def _has_likely_size(shape: Shape) -> bool:
    """Two rows may as well be a header and one point, unless the second is the shorter."""
    if shape.size is not None:
        return shape.n_points == shape.size
    return shape.n_points > 2 or shape.side == "upper"


def _leaves_out_a_row(shape: Shape, names: Names) -> bool:
    """A row that is mistyped, or has only its name, must not pass for a title or a note."""
    above = [line for line in shape.above if line not in names.lines]
    below = [line for line in shape.below if line not in names.lines]
    if any(line.n_values > 1 or all(map(is_number, line.cells)) for line in above):
        return True
    touching = (shape.rows[0].number - 1, shape.last_line + 1)
    for line in above[-1:] + below[:1]:
        may_be_name = shape.rows[0].name and len(line.cells) == 1
        if line.number in touching and (may_be_name or any(map(is_number, line.cells))):
            return True
    return shape.rows[0].values == names.names[1:]  # the first row is a header of numbers


def _may_be_numbered(shape: Shape, names: Names) -> bool:
    """Whether a first row or column of 1, 2, 3… could be names, which nothing else settles."""
    if names.names or shape.has_diagonal or shape.size:
        return False
    first_column = [row.cells[0] for row in shape.rows]
    has_counted_row = shape.side == "upper" and are_counted(shape.rows[0].values)
    return has_counted_row or are_counted(first_column)


def _as_square(shape: Shape, names: Names) -> Square:
    n_points, top = shape.n_points, shape.rows[0].number
    row_names = names.names if shape.rows[0].name else []
    rows = list(shape.rows)
    if len(rows) < n_points and shape.side == "lower":
        rows.insert(0, rows[0]._replace(packed=""))
    elif len(rows) < n_points:
        rows.append(rows[-1]._replace(packed=""))

    def filled() -> Iterator[NumberedRow]:
        for n, row in enumerate(rows):
            values = [""] * n + row.values if shape.side == "upper" else row.values
            if not shape.has_diagonal:
                values.insert(n, "0")
            yield row.number, row_names[n : n + 1] + values + [""] * (n_points - len(values))

    header = [names.corner, *row_names] if row_names else names.names
    skipped = [line.number for line in shape.above + shape.below if line not in names.lines]
    layout = Layout(header or None, n_points + bool(row_names), top, top, skipped)
    notice = f"read {n_points:,} points from a matrix without its diagonal"
    return Square(layout, filled, [] if shape.has_diagonal else [notice])


def _refuse_faulty_phylip(where: str, lines: list[Line]) -> None:
    """The reader of tables would blame the wrong line if rows wrap, or the first is empty."""
    size, *body = lines
    if not (SIZE.fullmatch(" ".join(size.cells)) and body[0].name):
        return
    rows = join_wrapped(body)
    is_wrapped = body[0].n_values and len(rows) < len(body)
    if not (is_wrapped or len(body[0].cells) == 1) or sum(row.n_values > 0 for row in rows) < 2:
        return
    n_points, first = int(size.cells[0]), rows[0].n_values
    if first <= 1:  # a lower triangle
        expected = [first + n for n in range(len(rows))]
    elif rows[-1].n_values <= 1:  # an upper one
        expected = [first - n for n in range(len(rows))]
    else:
        expected = [n_points] * len(rows)
    for row, count in zip(rows, expected, strict=True):
        if row.n_values != count:
            fault = f"expected a name and {count} distances, but found {row.n_values}"
            raise ValueError(f"{where} {row.number}: {fault}")
    if len(rows) != n_points:
        fault = f"this promises {n_points} rows, but {len(rows)} follow"
        raise ValueError(f"{where} {size.number}: {fault}")
