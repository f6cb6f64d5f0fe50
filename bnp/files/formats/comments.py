"""Comment lines, which may also be a header or rows that start with the same mark."""

import re

from bnp.files.formats.layout import Layout
from bnp.files.values.cells import SPREADSHEET_ERROR, is_number
from bnp.wording import listed

_MARKS = ("#", "%", "//")
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;\t]*')


def find_comments(text: str, lines: list[str]) -> dict[int, str]:
    """The comments by line number."""
    if not any(mark in text for mark in _MARKS):
        return {}
    bare = ((number, line.lstrip(" ")) for number, line in enumerate(lines, 1))
    return {
        number: line.strip()
        for number, line in bare
        if line.startswith(_MARKS) and not SPREADSHEET_ERROR.match(line)
    }


def take_excel_hint(lines: list[str]) -> str | None:
    """Blank a first line such as sep=; and return the delimiter that it names."""
    hint = _EXCEL_HINT.fullmatch(lines[0])
    if hint:
        lines[0] = ""
    return hint[1] if hint and hint[1] in "\t;|,: " else None


def commented_header(comments: dict[int, str], layout: Layout, mark: str) -> list[str] | None:
    """The names that np.savetxt puts in a comment, just above the data."""
    comment = comments.get(layout.top - 1)
    cells = _cells(comment, mark) if comment else []
    if not comment or len(cells) != layout.width or any(map(is_number, cells)):
        return None
    return [cells[0] or comment[0], *cells[1:]]


def check_comments(
    source: str, comments: dict[int, str], width: int, mark: str, *, are_sure: bool
) -> list[str]:
    """Refuse comments that are as likely rows, and return a notice of those that may be."""
    row_like = []
    for line, comment in comments.items():
        cells = _cells(comment, mark)
        if not are_sure and len(cells) == width and any(map(is_number, cells)):
            if not comment.lstrip("#%/")[0].isspace():
                fix = "pass --comments or --no-comments"
                raise ValueError(f"{source}, line {line}: this could be a comment or data; {fix}")
            row_like.append(line)
    return [f"skipped comments that look like rows: line {listed(row_like)}"] if row_like else []


def _cells(comment: str, mark: str) -> list[str]:
    return [cell.strip(' "') for cell in comment.lstrip("#%/").split(mark.strip(" ") or None)]
