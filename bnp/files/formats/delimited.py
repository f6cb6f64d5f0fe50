"""Tables whose cells are set apart by commas, semicolons, tabs, bars or spaces."""

import csv
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import islice

from bnp.files.dialect import Dialect
from bnp.files.formats.comments import (
    check_comments,
    commented_header,
    find_comments,
    take_excel_hint,
)
from bnp.files.formats.delimiter import check_commas, find_delimiter
from bnp.files.formats.gathering import Parsed, gather
from bnp.files.formats.header import is_header
from bnp.files.formats.layout import SAMPLE, Layout, NumberedRow, find_layout
from bnp.files.formats.size_line import take_size_line
from bnp.files.limits import MOST, check_size
from bnp.files.table import Table

# A smaller file is read in less time than pandas takes to load.
_CELLS_FOR_PANDAS = 50_000


def parse_delimited(source: str, text: str, dialect: Dialect) -> Table:
    """Work out the delimiter and the layout from the first rows, then read them all."""
    lines = text.split("\n")
    for span in dialect.skipped:
        lines[span.start - 1 : span.stop - 1] = [""] * len(lines[span.start - 1 : span.stop - 1])
    hint = take_excel_hint(lines)
    comments = {} if dialect.comments is False else find_comments(text, lines)
    for line in comments:
        lines[line - 1] = ""
    _refuse_wide_lines(source, lines)
    size_notice = take_size_line(source, lines, dialect.header)
    mark = dialect.separator or hint or find_delimiter(lines, dialect.decimal_comma)

    sample = list(islice(_split(source, lines, comments, mark, 1), SAMPLE))
    if not sample:
        fix = "; pass --no-comments if its lines are not comments" * bool(comments)
        raise ValueError(f"{source}: there are no data rows{fix}")
    header = None if size_notice and dialect.header else dialect.header
    if size_notice and not is_header([row for _, row in sample]):
        header = False
    layout = _find_layout(source, sample, comments, header, mark)
    check_size(source, cells=layout.width * (len(lines) - lines.count("")))
    notices = check_comments(source, comments, layout.width, mark, are_sure=bool(dialect.comments))
    if mark == "," and not (dialect.separator or hint or layout.names):
        notices += check_commas(source, sample) if dialect.decimal_comma is None else []

    parsed = Parsed()
    if layout.width * len(lines) >= _CELLS_FOR_PANDAS:
        from bnp.files.formats.bulk import read_numbers

        opening = [row for line, row in sample if line >= layout.start]
        parsed = read_numbers(lines, layout, mark, opening, dialect.decimal_comma)
    return gather(
        source,
        layout,
        lambda: _split(source, lines, comments, mark, layout.start),
        parsed=parsed,
        delimiter=mark,
        decimal_comma=dialect.decimal_comma,
        notices=[size_notice, *notices] if size_notice else notices,
    )


def _refuse_wide_lines(source: str, lines: list[str]) -> None:
    """Count the cells of a very long line before anything splits it."""
    longest = max(lines, key=len)
    if len(longest) > MOST["columns"]:
        most = max(*map(longest.count, "\t;|,"), len(longest.split(None, MOST["columns"])) - 1)
        check_size(source, columns=most + 1)


def _find_layout(
    source: str, sample: list[NumberedRow], comments: dict[int, str], header: bool | None, mark: str
) -> Layout:
    where = f"{source}, line"
    if header and comments and is_header([row for _, row in sample]) is False:
        bare = find_layout(where, sample, False, mark)  # the promised header may be a comment
        if names := commented_header(comments, bare, mark):
            return replace(bare, names=names)
    layout = find_layout(where, sample, header, mark)
    return replace(layout, names=layout.names or commented_header(comments, layout, mark))


def _split(
    source: str, lines: list[str], comments: Mapping[int, str], mark: str, start: int
) -> Iterator[NumberedRow]:
    """Each row that is not blank, from line `start`, with its line number."""
    line = start
    rest: Iterator[str] = islice(lines, start - 1, None)
    if comments:  # within quotes, a line that looked like one is text
        rest = (comments.get(n, text) if n > line else text for n, text in enumerate(rest, start))
    if mark == " ":
        rest = (text.replace("\t", " ").strip() for text in rest)
    ended = (f"{text}\n" for text in rest)
    reader = csv.reader(ended, delimiter=mark, skipinitialspace=True, strict=True)
    try:
        for row in reader:
            # A lone "" is how pandas writes a missing value in a single column.
            if (row and (row[0].strip() or "".join(row).strip())) or lines[line - 1] == '""':
                yield line, row
            line = start + reader.line_num
    except csv.Error as error:
        fault = f"a quote is misplaced or open ({error}); correct it, or pass --skip-lines {line}"
        raise ValueError(f"{source}, line {line}: {fault}") from None
