"""Tables whose cells are set apart by commas, semicolons, tabs, bars or spaces."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from bnp.files.cells import is_number, is_text, may_group_thousands
from bnp.files.header import count_label_columns, is_header, lacks_label_name
from bnp.files.table import Table
from pricing.kernels import Floats

NumberedRow = tuple[int, list[str]]

# The layout is worked out from this many rows.
_SAMPLE = 100
_COMMENT_MARKS = ("#", "%", "//", "sep=")  # the last is a hint to Excel
_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average):?", re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_QUOTED = re.compile(r'"[^"]*"')


@dataclass(frozen=True)
class _Shape:
    """What every row must look like, and the line that says so."""

    source: str
    delimiter: str
    width: int
    first_line: int

    def fault(self, line: int, message: str) -> ValueError:
        return ValueError(f"{self.source}, line {line}: {message}")


def parse_delimited(source: str, text: str, header: bool | None, decimal_comma: bool) -> Table:
    """Work out the delimiter and the header from the first rows, then read them all."""
    lines = text.split("\n")
    comments = _take_comments(lines) if any(mark in text for mark in _COMMENT_MARKS) else {}
    delimiter = _find_delimiter(lines, decimal_comma)
    rows = _split(source, lines, delimiter)
    sample = list(islice(rows, _SAMPLE))
    if not sample:
        raise ValueError(f"{source}: there are no data rows")
    if header is not False and lacks_label_name([row for _, row in sample], delimiter):
        sample[0][1].insert(0, "")
    sample = _skip_titles(sample, delimiter)
    first_line, first = sample[0]
    shape = _Shape(source, delimiter, _width(first), first_line)

    names = _commented_header(comments, shape)
    seems_header = is_header([row for _, row in sample])
    if delimiter == " " and first[1:] == ["2"] and first[0] == str(sum(map(bool, lines)) - 1):
        seems_header = None  # benchmark files open with their numbers of rows and columns
    if header is None and seems_header is None:
        raise shape.fault(
            first_line, "this could be a header or data; pass --header or --no-header"
        )
    if header is None or (header and names and seems_header is False):
        header = seems_header  # a header that was promised may be the comment
    if header:
        names, sample = [" ".join(name.split()) for name in first[: shape.width]], sample[1:]
    if not sample:
        raise shape.fault(first_line, "there are no data rows below this header")

    opening, _ = _gather(sample, shape)
    skipped = count_label_columns(names, opening) if names else 0
    kept_names = tuple(names[skipped:]) if names else None
    values = None if decimal_comma else _read_plain_numbers(lines[sample[0][0] - 1 :], shape)
    if values is not None:
        return Table(source, kept_names, list(values.T[skipped:]))
    columns, row_lines = _gather(chain(sample, rows), shape)
    _refuse_summary(columns, row_lines[-1], shape)
    return Table(source, kept_names, columns[skipped:], row_lines, decimal_comma)


def _take_comments(lines: list[str]) -> dict[int, str]:
    """Blank the comment lines, and return them by line number."""
    comments = {}
    for index, line in enumerate(lines):
        if line.lstrip(" ").startswith(_COMMENT_MARKS):
            comments[index + 1], lines[index] = line.strip(), ""
    return comments


def _commented_header(comments: dict[int, str], shape: _Shape) -> list[str] | None:
    """The names that np.savetxt puts in a comment. Refuses comments that may be data."""
    names = None
    for line, comment in comments.items():
        bare = comment.lstrip("#%/")
        cells = [cell.strip(' "') for cell in bare.split(shape.delimiter.strip(" ") or None)]
        if len(cells) != shape.width or bare == comment:
            continue
        has_numbers = any(map(is_number, cells))
        if _SPREADSHEET_ERROR.match(comment) or (has_numbers and not bare[0].isspace()):
            fix = f"put a space after the {comment[0]}, or put the value in quotes"
            raise shape.fault(line, f"this could be a comment or data; {fix}")
        if line == shape.first_line - 1 and not has_numbers:
            names = [cells[0] or comment[0], *cells[1:]]
    return names


def _find_delimiter(lines: list[str], decimal_comma: bool) -> str:
    """The first candidate that most lines hold, if possible beside a number."""
    sample = [_QUOTED.sub("0", line) for line in islice(filter(str.strip, lines), _SAMPLE)]
    # Commas come late, since they may be decimal marks between the others.
    candidates = "\t;|" if decimal_comma else "\t;|,"
    common = [mark for mark in candidates if 2 * sum(mark in s for s in sample) >= len(sample)]
    if 2 * sum(len(line.split()) > 1 for line in sample) > len(sample):
        common.append(" ")
    for mark in common:
        if any(is_number(cell) for line in sample for cell in line.split(mark)):
            return mark
    return common[0] if common else candidates[-1]


def _split(source: str, lines: list[str], delimiter: str) -> Iterator[NumberedRow]:
    """Each row that is not blank, with its line number."""
    tidy = (line.replace("\t", " ").strip() for line in lines) if delimiter == " " else lines
    reader = csv.reader(tidy, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for row in reader:
            # A lone "" is how pandas writes a missing value in a single column.
            if any(row) or lines[line - 1] == '""':
                yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"{source}, line {line}: a quote is misplaced or open ({error})") from None


def _skip_titles(sample: list[NumberedRow], delimiter: str) -> list[NumberedRow]:
    """Drop the single cells of text above a wider table, unless they may head one column."""
    for index, (_, row) in enumerate(sample):
        if _width(row) > 1:
            whole = delimiter.join(row)
            return sample if is_number(whole) or may_group_thousands(whole) else sample[index:]
        if not is_text(row[0]):
            break
    return sample


def _width(row: list[str]) -> int:
    """The number of cells, not counting those left by trailing delimiters."""
    return max((n for n, cell in enumerate(row, 1) if cell.strip()), default=1)


def _read_plain_numbers(lines: list[str], shape: _Shape) -> Floats | None:
    """The fast way through a table of finite numbers and nothing else; None for any other."""
    delimiter = shape.delimiter.strip(" ") or None
    try:
        values = np.loadtxt(lines, delimiter=delimiter, comments=None, quotechar='"', ndmin=2)
    except ValueError:
        return None
    return values if values.shape[1] == shape.width and np.isfinite(values).all() else None


def _gather(rows: Iterable[NumberedRow], shape: _Shape) -> tuple[list[list[str]], list[int]]:
    """The cells by column, and each row's line number."""
    cells: list[str] = []
    lines: list[int] = []
    width = shape.width
    for line, row in rows:
        if len(row) != width:
            if len(row) < width or _width(row) > width:
                fix = "even them out, or start a line that is not data with #"
                if width == 1 and shape.delimiter == ",":
                    fix = "if commas are decimal marks, pass --decimal-comma"
                counts = f"is {len(row)}, but on line {shape.first_line} it is {width}"
                raise shape.fault(line, f"the number of fields {counts}; {fix}")
            row = row[:width]
        cells += row
        lines.append(line)
    return [cells[column::width] for column in range(width)], lines


def _refuse_summary(columns: list[list[str]], last_line: int, shape: _Shape) -> None:
    """A spreadsheet's row of totals would pass for a far point."""
    for column in columns:
        if _SUMMARY.fullmatch(column[-1].strip()) and column.count(column[-1]) == 1:
            fix = "delete the line, or rename the row if it is data"
            raise shape.fault(last_line, f"{column[-1]!r} looks like a summary of the rows; {fix}")
