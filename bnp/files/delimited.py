"""Text tables whose cells are separated by commas, semicolons, tabs, bars or spaces.

The delimiter, the comments and a leading size line are detected from the text. The numbers of a
large file are parsed by pandas.
"""

import csv
import io
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import dropwhile, islice
from typing import Any

import numpy as np

from bnp.files.cells import (
    MISSING,
    SPREADSHEET_ERROR,
    is_integer,
    is_missing,
    is_number,
    is_text,
    proved_mark,
)
from bnp.files.dialect import NO_DELIMITER, Dialect
from bnp.files.layout import Layout, NumberedRow, below_dashes, find_layout, is_header, sample_of
from bnp.files.rows import Parsed, gather
from bnp.files.source import MOST, Text, check_size
from bnp.files.table import Table, has_large_floats
from bnp.files.triangles import find_square
from bnp.wording import listed

# A smaller file is read in less time than pandas takes to load.
_CELLS_FOR_PANDAS = 50_000
# The delimiter is detected from the first characters of the first lines.
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 100, 2000
_QUOTED = re.compile(r'(?<![^\s,;|])(?:"[^"]*")+')
_QUOTED_COMMA = re.compile(r'"[^",]*\d,\d[^"]*"')
_PADDED = re.compile(r"0\d")
_WORD = re.compile(r"[^ \t]+")
_COMMENT = re.compile(rf" *+(?!{SPREADSHEET_ERROR.pattern})(#|%|//)")
_MARKDOWN_FENCE = re.compile(r"\s*```+\w*\s*$")
_LONE_QUOTES = re.compile('""$')  # how pandas writes a missing value in a single column
_PLAIN_NUMBER = re.compile(r"\s*[-+]?\d*[.,]?\d*([eE][-+]?\d+)?\s*")
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;\t]*')
_SIZE_LINE = re.compile(r"\s*(\d{1,12})[ \t]+(\d{1,12})\s*")
_CELL = re.compile(r"[^\s,;]+")
# With fewer rows, a first line "N 2" above N rows may be a point by coincidence.
_FEWEST_ROWS_FOR_SIZE_LINE = 10


def parse_delimited(source: str, lines: Text, dialect: Dialect) -> Table:
    """Work out the delimiter and the layout from the first rows, then read them all."""
    lines.blank(*dialect.skipped)
    if not dialect.is_legacy:
        _blank(lines, lines.find(_MARKDOWN_FENCE, "`"))
    hint = _take_excel_hint(lines)
    comments = {} if dialect.comments is False else lines.find(_COMMENT, "#%/")
    comments = {line: comment.strip() for line, comment in comments.items()}
    _blank(lines, comments)
    if dialect.is_matrix and (table := _parse_triangle(source, lines, comments, hint, dialect)):
        return table
    n_filled = _count_filled_lines(source, lines)
    if not (dialect.is_matrix or dialect.is_legacy) and n_filled <= MOST["nodes"]:
        _refuse_triangle(source, lines, comments, hint, dialect)
    size_notice = _take_size_line(source, lines, dialect.header)
    mark = dialect.separator or hint or _find_delimiter(lines, dialect.decimal_comma)

    sample = sample_of(_split_rows(source, lines, comments, mark, 1), lambda row: len(row[1]))
    if not sample:
        fix = "; pass --no-comments if its lines are not comments" * bool(comments)
        raise ValueError(f"{source}: there are no data rows{fix}")
    header = None if size_notice and dialect.header else dialect.header
    if size_notice and not (dialect.is_matrix or is_header([row for _, row in sample])):
        header = False
    layout = _find_layout(source, sample, comments, header, mark, bool(dialect.is_matrix))
    layout = layout if dialect.is_legacy else below_dashes(layout, sample)
    check_size(source, cells=layout.width * (n_filled - bool(size_notice)))
    notices = _check_comments(source, comments, layout.width, mark, are_sure=bool(dialect.comments))
    if mark == "," and not (dialect.separator or hint or layout.names or dialect.is_matrix):
        notices += _check_commas(source, sample) if dialect.decimal_comma is None else []

    parsed = None
    if layout.width * n_filled >= _CELLS_FOR_PANDAS:
        opening = [row for line, row in sample if line >= layout.start]
        parsed = _read_with_pandas(lines, layout, mark, opening, dialect.decimal_comma)
    return gather(
        source,
        layout,
        lambda: _split_rows(source, lines, comments, mark, layout.start),
        parsed=parsed,
        delimiter=mark,
        decimal_comma=dialect.decimal_comma,
        notices=[size_notice, *notices] if size_notice else notices,
    )


def _parse_triangle(
    source: str, lines: Text, comments: dict[int, str], hint: str | None, dialect: Dialect
) -> Table | None:
    """The short lines of a small triangle may hide that spaces are its delimiter."""
    given = dialect.separator or hint
    found = given or _find_delimiter(lines, dialect.decimal_comma)
    for mark in [found] if given or found in lines.opening else [found, " "]:
        rows = _split_rows(source, lines, comments, mark, 1)
        if square := find_square(source, "line", rows, mark, dialect.header):
            notices = _check_comments(
                source, comments, square.layout.width, mark, are_sure=bool(dialect.comments)
            )
            return gather(
                source,
                square.layout,
                square.rows,
                parsed=Parsed(),
                delimiter=mark,
                decimal_comma=dialect.decimal_comma,
                notices=notices + square.notices,
            )
    return None


def _refuse_triangle(
    source: str, lines: Text, comments: dict[int, str], hint: str | None, dialect: Dialect
) -> None:
    """Dropping its short rows, as a table's error would advise, would leave nonsense."""
    table = None
    if len({len(_CELL.findall(line)) for line in islice(filter(None, lines), _SAMPLE_LINES)}) > 2:
        with suppress(ValueError):
            table = _parse_triangle(source, lines, comments, hint, dialect)
    if table and len(table) > 3:
        fault = "this has the shape of a matrix of distances, and not of a table of points"
        raise ValueError(f"{source}: {fault}; --metric precomputed reads it")


def _blank(lines: Text, numbers: Iterable[int]) -> None:
    lines.blank(*(range(number, number + 1) for number in numbers))


def _count_filled_lines(source: str, lines: Text) -> int:
    """Also count the cells of a very long line, before anything splits it."""
    count = 0
    for _, block in lines.blocks():
        filled = list(filter(None, block.split("\n")))
        count += len(filled)
        if len(longest := max(filled, key=len, default="")) > MOST["columns"]:
            n_spaces = len(longest.split(None, MOST["columns"])) - 1
            check_size(source, columns=max(*map(longest.count, "\t;|,"), n_spaces) + 1)
    return count


def _find_layout(
    source: str,
    sample: list[NumberedRow],
    comments: dict[int, str],
    header: bool | None,
    mark: str,
    is_matrix: bool,
) -> Layout:
    where = f"{source}, line"
    if header and comments and is_header([row for _, row in sample]) is False:
        bare = find_layout(where, sample, False, mark, is_matrix)  # the header may be in a comment
        if names := _commented_header(comments, bare, mark):
            return replace(bare, names=names)
    layout = find_layout(where, sample, header, mark, is_matrix)
    return replace(layout, names=layout.names or _commented_header(comments, layout, mark))


def _split_rows(
    source: str, lines: Text, comments: Mapping[int, str], mark: str, start: int
) -> Iterator[NumberedRow]:
    """Each row that is not blank, from line `start`, with its line number."""
    line, lone_quotes = start, None
    rest: Iterator[str] = islice(lines, start - 1, None)
    if comments:  # inside a quoted cell, a line that looked like a comment is text
        rest = (comments.get(n, text) if n > line else text for n, text in enumerate(rest, start))
    if mark == " ":
        rest = (text.replace("\t", " ").strip() for text in rest)
    ended = (f"{text}\n" for text in rest)
    reader = csv.reader(ended, delimiter=mark, skipinitialspace=True, strict=True)
    try:
        for row in reader:
            if row and (row[0].strip() or "".join(row).strip()):
                yield line, row
            elif row == [""]:
                lone_quotes = lines.find(_LONE_QUOTES, '"') if lone_quotes is None else lone_quotes
                if line in lone_quotes:
                    yield line, row
            line = start + reader.line_num
    except csv.Error as error:
        fault = f"a quote is misplaced or open ({error}); correct it, or pass --skip-lines {line}"
        raise ValueError(f"{source}, line {line}: {fault}") from None


def _find_delimiter(lines: Iterable[str], decimal_comma: bool | None) -> str:
    """Of the marks that most lines hold, the one that leaves most of them as numbers."""
    opening = [
        line[:_SAMPLE_CHARACTERS] for line in islice(filter(str.strip, lines), _SAMPLE_LINES)
    ]
    sample = _QUOTED.sub("0", "\n".join(opening)).split("\n")
    if _is_one_named_column(opening):
        return NO_DELIMITER
    # Ignore the titles above the first line with a digit.
    rows = list(dropwhile(lambda line: not re.search(r"\d", line), sample)) or sample
    # Commas come last, since they may be decimal marks between the others.
    candidates = "\t;|,"
    if decimal_comma and not any(map(_QUOTED_COMMA.search, opening)):
        candidates = "\t;|"
    common = [mark for mark in candidates if 2 * sum(mark in row for row in rows) >= len(rows)]
    best = max(
        common, key=lambda mark: _numeric_characters(row.split(mark) for row in rows), default=None
    )

    words = [_WORD.findall(row) for row in rows]
    if 2 * sum(len(row) > 1 for row in words) <= len(rows):
        return best or candidates[-1]
    if best is None:
        return " "
    score = _numeric_characters(row.split(best) for row in rows)
    # Spaces are common in text, so they win only if the other mark is inside numbers: 1,5 2,5.
    rivals = [w for line in sample for w in _WORD.findall(line) if best in w]
    explained = all(is_number(word) and not word.endswith(best) for word in rivals)
    if best == "\t":
        plain = [row for row in rows if all(map(is_number, _WORD.findall(row)))]
        is_mixed = any(is_text(cell) for row in plain for cell in row.split(best))
        explained = is_mixed and 2 * len(plain) > len(rows)
    if not score:
        explained = any(best not in line for line in sample) or " " in sample[0]
    return " " if explained and _numeric_characters(words) > score else best


def _check_commas(source: str, sample: list[NumberedRow]) -> list[str]:
    """Return a notice that 1,5 was read as two columns. Refuse 1,05, which is more likely one."""
    if not all(len(row) == 2 and is_number(",".join(row)) for _, row in sample):
        return []
    if any("." in row[0] + row[1] for _, row in sample):
        return []
    for line, (whole, fraction) in sample:
        if whole == "-0" or (_PADDED.match(fraction) and not _PADDED.match(whole)):
            fault = f"'{whole},{fraction}' could be one number or two"
            fix = "pass --decimal-comma or --delimiter ,"
            raise ValueError(f"{source}, line {line}: {fault}; {fix}")
    return [f"read {','.join(sample[0][1])!r} as two numbers; --decimal-comma makes it one"]


def _numeric_characters(rows: Iterable[list[str]]) -> int:
    return sum(len(cell.strip()) for row in rows for cell in row if is_number(cell))


def _is_one_named_column(lines: list[str]) -> bool:
    """Whether one name stands above numbers of which some have a comma and some have none."""
    name, *below = lines or [""]
    with_comma = sum("," in line for line in below)
    is_one_name = is_text(name) and not any(mark in _QUOTED.sub("", name) for mark in "\t;|,")
    return is_one_name and 0 < with_comma < len(below) and all(map(is_number, below))


def _take_excel_hint(lines: Text) -> str | None:
    """Blank a first line such as sep=; and return the delimiter that it names."""
    hint = _EXCEL_HINT.fullmatch(next(iter(lines)))
    if hint:
        _blank(lines, [1])
    return hint[1] if hint and hint[1] in "\t;|,: " else None


def _commented_header(comments: dict[int, str], layout: Layout, mark: str) -> list[str] | None:
    """The names that np.savetxt puts in a comment, just above the data."""
    comment = comments.get(layout.top - 1)
    cells = _comment_cells(comment, mark) if comment else []
    if not comment or len(cells) != layout.width or any(map(is_number, cells)):
        return None
    return [cells[0] or comment[0], *cells[1:]]


def _check_comments(
    source: str, comments: dict[int, str], width: int, mark: str, *, are_sure: bool
) -> list[str]:
    """Refuse comments that are as likely rows, and return a notice of those that may be."""
    row_like = []
    for line, comment in comments.items():
        cells = _comment_cells(comment, mark)
        if not are_sure and len(cells) == width and any(map(is_number, cells)):
            if not comment.lstrip("#%/")[0].isspace():
                fix = "pass --comments or --no-comments"
                raise ValueError(f"{source}, line {line}: this could be a comment or data; {fix}")
            row_like.append(line)
    return [f"skipped comments that look like rows: line {listed(row_like)}"] if row_like else []


def _comment_cells(comment: str, mark: str) -> list[str]:
    return [cell.strip(' "') for cell in comment.lstrip("#%/").split(mark.strip(" ") or None)]


def _take_size_line(source: str, lines: Text, header: bool | None) -> str | None:
    """Blank the line "N L" in which benchmarks state their size, and return a notice of it."""
    filled = ((number, line) for number, line in enumerate(lines, 1) if line.strip())
    top, first = next(filled, (0, ""))
    sizes = _SIZE_LINE.fullmatch(first)
    if not sizes or not (below := [line for _, line in islice(filled, 19)]):
        return None
    n_rows, width = int(sizes[1]), int(sizes[2])
    rows = list(map(_CELL.findall, below))
    if width not in (len(rows[-1]), len(below[-1].split())):
        return None
    found = len(below) + sum(1 for _ in filled) - all(map(is_text, rows[0]))
    where = f"{source}, line {top}"
    if width == 2 and not header:  # then the line could be a point
        numbers = [cell for row in rows for cell in row if is_number(cell)]
        stands_out = not any(map(is_integer, numbers))
        is_large = n_rows >= _FEWEST_ROWS_FOR_SIZE_LINE
        if header is False or (found != n_rows and not (stands_out and is_large and found > 4)):
            return None
        if found != n_rows or not (is_large or not all(map(is_integer, numbers))):
            fix = "pass --header or --no-header"
            raise ValueError(f"{where}: this could be a header or data; {fix}")
    if found != n_rows:
        if width == 2:
            return None
        fix = f"pass --skip-lines {top} if none is lost"
        raise ValueError(f"{where}: this promises {n_rows} rows, but {found} follow; {fix}")
    _blank(lines, [top])
    return f"took line {top} for the size: {n_rows} rows of {width}"


class _Stream(io.TextIOBase):
    """The lines from `start`, as a file for pandas. It counts the delimiters between cells."""

    def __init__(self, lines: Text, start: int, mark: str) -> None:
        self._blocks, self._start, self._mark, self.n_marks = lines.blocks(), start, mark, 0

    def read(self, size: int | None = -1) -> str:
        first, block = next(self._blocks, (0, ""))
        if 0 < first < self._start:
            block = "".join(block.split("\n", self._start - first)[self._start - first :])
        if self._mark == " ":
            self.n_marks += len(block.split()) - sum(map(bool, map(str.strip, block.split("\n"))))
        else:
            self.n_marks += block.count(self._mark)
        return f"{block}\n" if first else ""


def _read_with_pandas(
    lines: Text, layout: Layout, mark: str, opening: list[list[str]], comma: bool | None
) -> Parsed:
    """Read the columns of plain numbers and missing values, without making a string for each cell.

    The `opening` rows show which columns are worth trying.
    """
    import pandas as pd  # slow to load, and small files do not need it

    # Before 3.1, pandas' default parser may be wrong in the last digit. Later ones have one parser.
    version = tuple(map(int, pd.__version__.split(".")[:2]))
    exactly: dict[str, Any] = {"float_precision": "round_trip"} if version < (3, 1) else {}
    columns = [[cell for row in opening for cell in row[n : n + 1]] for n in range(layout.width)]
    marks = [next(filter(None, map(proved_mark, cells)), None) for cells in columns]
    decimal = "," if comma or (comma is None and marks.count(",") > marks.count(".")) else "."
    if decimal == mark:
        return Parsed()
    candidates = [n for n, cells in enumerate(columns) if _are_plain_numbers(cells)]
    if not candidates:
        return Parsed()
    stream = _Stream(lines, layout.start, mark)
    try:
        with warnings.catch_warnings(action="ignore"):  # about columns that turn out to hold text
            frame = pd.read_csv(
                stream,
                sep=r"\s+" if mark == " " else mark,
                decimal=decimal,
                header=None,
                usecols=None if len(candidates) == layout.width else candidates,
                skipinitialspace=True,
                keep_default_na=False,
                na_values=[*MISSING, "NA", "N/A", "#N/A", "NaN", "NULL"],
                **exactly,
            )
    except (ValueError, OverflowError):
        return Parsed()  # reading row by row will report the fault

    known = {}
    for n in filter(frame.columns.__contains__, candidates):
        values = frame[n].to_numpy()
        is_sure = comma is not None or marks[n] == decimal  # pandas misses that 1.234 is ambiguous
        if values.dtype.kind in "iu" or (
            values.dtype == np.float64 and is_sure and not has_large_floats(values)
        ):
            is_small = values.dtype.kind == "i" and -(2**30) < values.min() <= values.max() < 2**30
            known[n] = values.astype(np.int32) if is_small else values
    # pandas fills short rows, and overlooks a long one if it starts one of its chunks.
    is_even = stream.n_marks == len(frame) * (layout.width - 1)
    is_whole = len(known) == layout.width == frame.shape[1]
    return Parsed(known, decimal, is_even and is_whole and not frame.iloc[:, -1].hasnans)


def _are_plain_numbers(cells: list[str]) -> bool:
    filled = [cell for cell in cells[:20] if not is_missing(cell)]
    return bool(filled) and all(map(_PLAIN_NUMBER.fullmatch, filled))
