"""What the text of one cell stands for."""

import re

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|[-+]?inf(inity)?", re.IGNORECASE)
_INTEGER = re.compile(r"[-+]?\d+")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,.' \xa0\u202f]\d{3})+([.,]\d+)?")
_MISSING = {"", "-", ".", "?", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "None"}


def is_number(cell: str) -> bool:
    """Whether it is a number, with either decimal mark."""
    return bool(_NUMBER.fullmatch(cell.strip()))


def is_integer(cell: str) -> bool:
    return bool(_INTEGER.fullmatch(cell.strip()))


def may_group_thousands(cell: str) -> bool:
    return bool(_GROUPED.fullmatch(cell.strip()))


def is_missing(cell: str) -> bool:
    return cell.strip() in _MISSING


def is_text(cell: str) -> bool:
    return not (is_number(cell) or is_missing(cell))
