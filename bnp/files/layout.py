"""Find the table among a file's rows: the titles above it, its header, and the notes below it."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice, pairwise, zip_longest
from statistics import median, multimode
from typing import TypeVar

from bnp.files.cells import is_integer, is_missing, is_number, is_text, magnitude
from bnp.files.source import check_size

Row = Sequence[str]
NumberedRow = tuple[int, list[str]]
T = TypeVar("T")

SAMPLE = 100
"""The layout is worked out from this many rows."""
_SAMPLE_CELLS, _FEWEST_SAMPLED = 100_000, 12
_UNIT = re.compile(r"[(\[].*[)\]]|[kcmµn]?(m[²³23]?|g|s|l|L|V|A|W|Pa|Hz)(/\w+)?|°[CF]?|[%$€£¥-]|")
_DASHES = re.compile(r":?[-–—]*:?")
_BRACKETED = re.compile(r"\(\d\)")
_ZERO = re.compile(r"\W{0,2}(0*[.,]?0+\.?([eE][-+]?\d+)?|[\d.,]+[eE]-[1-9]\d+)\W{0,2}")
_ROUNDING = 1e-5  # of a usual distance


@dataclass(frozen=True)
class Layout:
    """Rows have `width` cells, as line `top` shows, and the data starts on line `start`."""

    names: list[str] | None
    width: int
    top: int
    start: int
    skipped: list[int]


def sample_of(rows: Iterator[T], width: Callable[[T], int]) -> list[T]:
    """The first rows: fewer if they are very wide, to save time and memory."""
    first = list(islice(rows, _FEWEST_SAMPLED))
    n_rows = _SAMPLE_CELLS // max([1, *map(width, first)])
    return list(islice(chain(first, rows), min(max(n_rows, _FEWEST_SAMPLED), SAMPLE)))


def find_layout(
    where: str, sample: list[NumberedRow], header: bool | None, mark: str, is_matrix: bool = False
) -> Layout:
    """`where` is the file and the word for a place in it; `mark` is the delimiter."""
    check_size(where.rpartition(",")[0], columns=max(width_of(row) for _, row in sample))
    n_titles = _count_titles(sample, mark)
    skipped = [line for line, _ in sample[:n_titles]]
    width = max(width_of(row) for _, row in sample[n_titles:])
    if is_matrix and len(sample) - n_titles <= width + min(width, 2):  # else it is a long table
        return _matrix_layout(where, sample[n_titles:], header, skipped)
    (top, first), *below = sample[n_titles:]
    rows = [row for _, row in below]
    if header is not False and lacks_label_name([first, *rows], mark):
        first = ["", *first]
    # The last cells of the first row may be empty.
    width = max(width_of(first), min(len(first), _usual_width(rows or [first])))

    has_units = len(rows) > 1 and _is_units(rows[0], rows[1]) and not any(map(is_number, first))
    is_repeated = any({*first} & {*filter(is_text, row)} for row in rows * is_matrix)
    if header is None and is_repeated and any(map(is_number, first)):
        header = False  # a point's name comes again in a long table
    if header is None:
        header = is_header([first, *rows[has_units:]])
    if header and has_units:
        skipped.append(below.pop(0)[0])
    return _settled(where, [(top, first), *below], header, width, skipped)


def _settled(
    where: str, sample: list[NumberedRow], header: bool | None, width: int, skipped: list[int]
) -> Layout:
    (top, first), *below = sample
    if header is None:
        fix = "pass --header or --no-header"
        raise ValueError(f"{where} {top}: this could be a header or data; {fix}")
    if not header:
        return Layout(None, width, top, top, skipped)
    if not below:
        raise ValueError(f"{where} {top}: there are no data rows below this header")
    names = [" ".join(name.split()) for name in first[:width]]
    return Layout(names, width, top, below[0][0], skipped)


def _matrix_layout(
    where: str, sample: list[NumberedRow], header: bool | None, skipped: list[int]
) -> Layout:
    """The names of a matrix are often numbers, so its shape and its diagonal must tell."""
    width = max(width_of(row) for _, row in sample)
    if len(sample) > 2 and " ".join(sample[0][1]).strip() in (str(width), str(width - 1)):
        skipped, sample = [*skipped, sample[0][0]], sample[1:]  # the size, as PHYLIP writes it
    (top, first), *below = sample
    rows = [row for _, row in below]
    is_short = width_of(first) == width - 1 and all(width_of(row) == width for row in rows)
    if is_short and (len(first) < width > 2 or all(map(is_text, first[: width - 1]))):
        first = first if header is False else ["", *first]  # R leaves out the corner
    if header is None:
        header = _is_matrix_header(first, rows)
    if not header:  # a blank diagonal leaves the last column of a lower triangle empty
        width = max(width, min(len(first), len(sample)))
    return _settled(
        where, [(top, first + [""] * (width - len(first))), *below], header, width, skipped
    )


def _is_matrix_header(first: Row, below: Sequence[Row]) -> bool | None:
    width = max(map(len, [first, *below]))

    def has_diagonal(rows: Sequence[Row], start: int) -> bool:
        cells = [cell for n, row in enumerate(rows, start) for cell in row[n : n + 1]]
        return start + len(rows) <= width and all(are_zeros(cells, rows[-1]))

    if not below:
        return False
    heads = zip_longest(first[1:], below[0][1:], fillvalue="")
    has_words = any(is_text(head) and not is_text(cell) for head, cell in heads)
    has_words |= len(first) > 1 and all(map(is_text, first))
    # Otherwise a fault in the first cell of a bare matrix would pass for its corner.
    could_name = has_words or all(is_integer(cell) for cell in first[1:] if cell.strip())
    if is_missing(first[0]):  # an empty corner, or the start of a blank diagonal
        is_corner = not first[0].strip() and not all(map(is_missing, below[0][1:2]))
        return True if has_words or (is_corner and could_name) else None
    if has_diagonal([first, *below], 0) or has_diagonal([first, *below], 1):
        return False
    if is_text(first[0]) and (is_number(below[0][0]) or has_diagonal(below, 1)):
        return could_name or None
    return has_words or has_diagonal(below, 0)


def are_zeros(cells: Row, distances: Row) -> list[bool]:
    """Whether each cell could be on the diagonal of a matrix that has these other `distances`."""
    usual = median([size for size in map(magnitude, distances[:SAMPLE]) if size > 0] or [0])
    return [
        bool(_ZERO.fullmatch(cell.strip()))
        or is_missing(cell)
        or magnitude(cell) < _ROUNDING * usual
        for cell in cells
    ]


def below_dashes(layout: Layout, sample: list[NumberedRow]) -> Layout:
    """Skip a row of dashes under the header: a rule, or the units of pure numbers."""
    (line, row), *rest = (numbered for numbered in sample if numbered[0] >= layout.start)
    is_dashes = all(_DASHES.fullmatch(cell.strip()) for cell in row) and any(map(str.strip, row))
    if not (layout.names and rest and is_dashes):
        return layout
    return replace(layout, start=rest[0][0], skipped=[*layout.skipped, line])


def without_footnotes(
    rows: Iterable[NumberedRow], width: int, skipped: list[int]
) -> Iterator[NumberedRow]:
    """Yield the rows except lone sentences at the very end, and add those lines to `skipped`."""
    held: list[NumberedRow] = []
    previous = 0
    for line, row in rows:
        is_alone = width > 1 and not any(row[1:]) and previous and is_text(row[0])
        if is_alone and (held or line > previous + 1 or _is_sentence(row)):
            held.append((line, row))
        else:
            if held:
                yield from held
                held.clear()
            yield line, row
        previous = line
    skipped += [line for line, _ in held]


def width_of(row: Sequence[str]) -> int:
    """The number of cells, not counting those left by trailing delimiters."""
    return next((n for n in range(len(row), 0, -1) if row[n - 1].strip()), 1)


def _usual_width(rows: Sequence[Sequence[str]]) -> int:
    return max(multimode(map(width_of, rows)))


def _is_sentence(row: list[str]) -> bool:
    return ": " in row[0] or (len(row) == 1 and " " in row[0].strip())


def _is_units(row: list[str], below: list[str]) -> bool:
    """Whether it holds nothing but units, some of them above numbers."""
    cells = [cell.strip() for cell in row]
    units = [cell for cell, value in zip(cells, below, strict=False) if is_number(value)]
    is_one_word = len(cells) == 1 and cells[0].isalpha()
    return any(map(is_text, units)) and all(map(_UNIT.fullmatch, cells)) and not is_one_word


def _count_titles(sample: list[NumberedRow], mark: str) -> int:
    """How many rows stand above the header or, without a header, above the data."""
    rows = [row for _, row in sample]
    body = rows[len(rows) // 2 :]
    width = _usual_width(body)
    model = next(row for row in reversed(body) if width_of(row) == width)
    numeric = [n for n, cell in enumerate(model[:SAMPLE]) if is_number(cell)]

    def is_names(index: int) -> bool:
        row = rows[index]
        cells = [row[n] for n in numeric if n or row[0]] if width_of(row) >= width else []
        fits = bool(cells) and all(map(is_text, cells)) and (mark != " " or len(row) == width)
        return fits or lacks_label_name(rows[index:], mark)

    n_plain = _count_plain_titles(rows, width, mark)
    if width == 1 and n_plain:  # the table is wider than its mostly empty rows suggest
        return n_plain
    header, may_be_table = None, False
    for index, (line, row) in enumerate(sample[:-1]):
        if row == [""]:  # a blank line, as a spreadsheet saves one column
            continue
        is_close = line == sample[index - 1][0] + 1 and rows[index - 1] != [""]
        if header is not None and is_close and _is_units(row, model):
            break
        if not (is_close and may_be_table) and is_names(index):
            header, may_be_table = index, False
        is_full = width_of(row) == width and all(row[n].strip() for n in numeric)
        # A row of group names leaves blanks above some of the names in the header.
        is_full &= header != index or all(map(str.strip, row[1:width])) or not all(rows[index + 1])
        if is_full and not row[0].rstrip().endswith(":"):
            if all(is_number(row[n]) for n in numeric):
                break
            may_be_table = True
        elif not any(map(is_text, row)):
            break
    return n_plain if header is None else header


def _count_plain_titles(rows: list[list[str]], width: int, mark: str) -> int:
    """Single cells of text above a wider table, unless they may head one column such as 1,5."""
    for index, row in enumerate(rows):
        is_prose = mark == " " and len(row) > width and sum(map(is_text, row)) > width
        if is_prose and index + 1 < len(rows):
            continue
        if width_of(row) > 1:
            return 0 if is_number(mark.join(row)) else index
        if not is_text(row[0]):
            break
    return 0


def is_header(rows: Sequence[Row]) -> bool | None:
    """Whether the first row names the columns of the others, or None if it could be either."""
    first, *below = rows
    if not below:
        return any(map(is_text, first))
    columns = list(zip(*below, strict=False))
    numeric = [any(map(is_number, column)) for column in columns]
    tops = [cell.strip() for cell, counts in zip(first, numeric, strict=False) if counts]
    if not tops:
        return not any(map(is_number, first))
    if all(_BRACKETED.fullmatch(top) for top in tops) and not any(
        "(" in "".join(c) for c in columns
    ):
        return True  # columns numbered (1), (2), and no negative numbers in brackets
    numbers, words = list(filter(is_number, tops)), list(filter(is_text, tops))
    if not numbers and any(word.lstrip("+-.$")[:1] not in "0123456789" for word in words):
        return True
    if not first[0].strip() and all(map(is_integer, columns[0])):
        return True if words or _counts_from(0, numbers) else None  # an index, or a missing value
    if words:
        return None  # names such as 2024, or a mistyped value
    floats_only = not any(is_integer(cell) for column in columns for cell in column)
    if _counts_from(0, numbers):
        # pandas numbers unnamed columns, and gives every float a point. Data may start at (0, 1).
        return True if floats_only and len(numbers) > 2 else None
    if len(numbers) > 1 and all(map(is_integer, numbers)):
        years = any(_counts_from(year, numbers) for year in range(1900, 2100))
        rising = all(int(left) < int(right) for left, right in pairwise(numbers))
        if years or (rising and floats_only and len(below) >= 5):  # such as wavelengths
            return None
    return False


def count_label_columns(names: Row, columns: Sequence[Sequence[str]]) -> int:
    """How many leading columns are row labels, which pandas and R write without a name."""
    for count, (name, column) in enumerate(zip(names, columns, strict=True)):
        unnamed = not name or name.startswith("Unnamed: ")
        if not unnamed or any(is_number(cell) and not is_integer(cell) for cell in column):
            return count
    return 0


def lacks_label_name(rows: Sequence[Row], delimiter: str) -> bool:
    """Whether the header is from R's write.table, which has no cell above the row labels."""
    first, *below = rows
    if len(below) < 2 or any(len(row) != len(first) + 1 for row in below):
        return False
    if len(first) == 1 and delimiter == ",":  # more likely one column with decimal commas
        return False
    labels = [row[0] for row in below]
    labelled = are_counted(labels) or all(map(is_text, labels))
    return labelled and not any(is_number(cell) or is_missing(cell) for cell in first)


def are_counted(cells: Sequence[str]) -> bool:
    return _counts_from(0, cells) or _counts_from(1, cells)


def _counts_from(start: int, cells: Sequence[str]) -> bool:
    return bool(cells) and all(cell.strip() == str(n) for n, cell in enumerate(cells, start))
