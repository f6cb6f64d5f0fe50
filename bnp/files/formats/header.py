"""Telling a row of names from a row of data."""

import re
from collections.abc import Sequence
from itertools import pairwise

from bnp.files.values.cells import is_integer, is_missing, is_number, is_text

Row = Sequence[str]

_BRACKETED = re.compile(r"\(\d\)")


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
        return True if words or _counts_from(0, numbers) else None  # above row numbers, or a gap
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
    labelled = _counts_from(0, labels) or _counts_from(1, labels) or all(map(is_text, labels))
    return labelled and not any(is_number(cell) or is_missing(cell) for cell in first)


def _counts_from(start: int, cells: Sequence[str]) -> bool:
    return bool(cells) and all(cell.strip() == str(n) for n, cell in enumerate(cells, start))
