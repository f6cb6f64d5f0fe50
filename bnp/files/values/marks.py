"""Whether the decimal mark of a column is a point or a comma."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice

from bnp.files.values.cells import (
    fits_either_mark,
    is_integer,
    is_number,
    parse_number,
    proved_mark,
)

_VOTES = 200


def own_mark(cells: Sequence[str]) -> str | None:
    """The mark that the column itself shows. A few cells with the other one are mistyped."""
    votes = Counter(islice(filter(None, map(proved_mark, cells)), _VOTES))
    return votes.most_common(1)[0][0] if votes else None


def file_marks(columns: Sequence[Sequence[str]]) -> set[str]:
    """The marks that these columns show, leaving out those that are mostly text."""
    numeric = (c for c in columns if 2 * sum(map(is_number, c[:_VOTES])) >= len(c[:_VOTES]))
    return set(filter(None, map(own_mark, numeric)))


def doubt_within(cells: Sequence[str], mark: str) -> str | None:
    """A cell like 1,234 among others like 0.567, which is as likely a slip as thousands."""
    other = "," if mark == "." else "."
    marked = [cell for cell in cells if other in cell]
    if any(proved_mark(cell) == mark for cell in marked):
        return None
    doubtful = next(filter(fits_either_mark, marked), None)
    if doubtful is None:
        return None
    three_decimals = re.compile(rf"[{mark}]\d{{3}}\s*$")
    return doubtful if any(map(three_decimals.search, cells)) else None


def points_may_group(cells: Sequence[str], delimiter: str) -> bool:
    """Whether cells like 1.250 beside 987 may be whole numbers from a European spreadsheet.

    A program that writes decimals gives three to every number, or drops the zeros at their end.
    """
    if delimiter == "," or not any(map(is_integer, cells)):
        return False
    if any(is_integer(cell) and len(cell.strip(" +-")) > 3 for cell in cells):
        return False
    pointed = (parse_number(cell, ".") for cell in cells if "." in cell)
    return delimiter == ";" or any(number and number.text.endswith("0") for number in pointed)
