"""The line "N L" with which clustering benchmarks state their numbers of rows and columns."""

import re
from itertools import islice

from bnp.files.values.cells import is_integer, is_number, is_text

_SIZES = re.compile(r"\s*(\d{1,12})[ \t]+(\d{1,12})\s*")
_CELL = re.compile(r"[^\s,;]+")
# A point (N, 2) above N others is a fair coincidence only in a very small file.
_BEYOND_CHANCE = 10


def take_size_line(source: str, lines: list[str], header: bool | None) -> str | None:
    """Blank the line if there is one, and return a notice of that."""
    filled = (index for index, line in enumerate(lines) if line.strip())
    top, *below = list(islice(filled, 20)) or [0]
    sizes = _SIZES.fullmatch(lines[top])
    if not sizes or not below:
        return None
    n_rows, width = int(sizes[1]), int(sizes[2])
    rows = [_CELL.findall(lines[index]) for index in below]
    if width not in (len(rows[-1]), len(lines[below[-1]].split())):
        return None
    found = len(below) + sum(1 for _ in filled) - all(map(is_text, rows[0]))
    where = f"{source}, line {top + 1}"
    if width == 2 and not header:  # then the line could be a point
        numbers = [cell for row in rows for cell in row if is_number(cell)]
        stands_out = not any(map(is_integer, numbers))
        is_large = n_rows >= _BEYOND_CHANCE
        if header is False or (found != n_rows and not (stands_out and is_large and found > 4)):
            return None
        if found != n_rows or not (is_large or not all(map(is_integer, numbers))):
            fix = "pass --header or --no-header"
            raise ValueError(f"{where}: this could be a header or data; {fix}")
    if found != n_rows:
        if width == 2:
            return None
        fix = f"pass --skip-lines {top + 1} if none is lost"
        raise ValueError(f"{where}: this promises {n_rows} rows, but {found} follow; {fix}")
    lines[top] = ""
    return f"took line {top + 1} for the size: {n_rows} rows of {width}"
