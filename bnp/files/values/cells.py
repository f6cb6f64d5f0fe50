"""What the text of one cell stands for."""

import re
from typing import NamedTuple

_SIGN = "[-+\N{MINUS SIGN}\N{EN DASH}]"
_SPACE = "[ \xa0\u2009\u202f]"
_CURRENCY = "[$€£¥₹]"
_FULL_WIDTH = str.maketrans("．－＋", ".-+")
_INTEGER = re.compile(r"[-+]?\d+")
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)
_NOT_A_DIGIT = re.compile(r"\D")
_EITHER_MARK = re.compile(r"[^\d.,]*[1-9]\d{0,2}[.,]\d{3}[^\d.,]*")
_MISSING = {"", "-", "--", "–", "—", ".", "?", "na", "n/a", "<na>", "nan", "-nan", "null", "none"}
SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?])")


class Stored(str):
    """A number that a workbook holds as a number, so that its point is surely decimal."""

    __slots__ = ()


class Number(NamedTuple):
    """A number as Python writes it, its currency or percent sign, and whether it is in disguise."""

    text: str
    unit: str
    is_notable: bool


def _grammar(decimal: str, group: str) -> re.Pattern[str]:
    thousands = rf"[1-9]\d{{0,2}}(?P<gap>[{group}'’]|{_SPACE})\d{{3}}(?:(?P=gap)\d{{3}})*"
    lakhs = rf"[1-9]\d?(?:,\d\d)+,\d{{3}}{'(?!)' * (group != ',')}"
    return re.compile(
        rf"(?P<sign>{_SIGN})?(?:(?P<before>{_CURRENCY}){_SPACE}*(?(sign)|(?P<late>{_SIGN})?))?"
        rf"(?=[{decimal}]?\d)(?:(?P<whole>\d*+)|(?P<grouped>{thousands}|{lakhs}))"
        rf"(?P<fraction>[{decimal}]\d*+)?"
        rf"(?:(?:[eE]|[dD](?=[-+]))(?P<power>{_SIGN}?\d++)|{_SPACE}?(?P<after>%|{_CURRENCY}))?"
    )


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def parse_number(cell: str, mark: str) -> Number | None:
    """The number in a cell, if it is one with this decimal mark."""
    parts = _GRAMMARS["." if isinstance(cell, Stored) else mark].fullmatch(_tidy(cell))
    if parts is None:
        return None
    sign = "" if (parts["sign"] or parts["late"] or "+") == "+" else "-"
    whole = _NOT_A_DIGIT.sub("", parts["grouped"]) if parts["grouped"] else parts["whole"]
    fraction = f".{parts['fraction'][1:]}" if parts["fraction"] else ""
    unit = (parts["before"] or "") + (parts["after"] or "")
    power = "-2" if "%" in unit else re.sub("^[^+\\d]", "-", parts["power"] or "")
    is_notable = bool(parts["grouped"] or unit or cell.rstrip().endswith((")", "-")))
    return Number(f"{sign}{whole}{fraction}{power and 'e'}{power}", unit, is_notable)


def proved_mark(cell: str) -> str | None:
    """The decimal mark, if the cell is a number with that one only: 1,5 or 1.234,5, not 1,234."""
    if ("." not in cell and "," not in cell) or isinstance(cell, Stored) or fits_either_mark(cell):
        return None
    return next((mark for mark in ".," if _GRAMMARS[mark].fullmatch(_tidy(cell))), None)


def fits_either_mark(cell: str) -> bool:
    """Whether it is like 1,234 or 1.234, whose mark may be decimal or may group thousands."""
    return bool(_EITHER_MARK.fullmatch(cell)) and not isinstance(cell, Stored) and is_number(cell)


def is_number(cell: str) -> bool:
    """Whether it is a number with either decimal mark, or infinity."""
    cell = _tidy(cell)
    return bool(
        _GRAMMARS["."].fullmatch(cell)
        or _GRAMMARS[","].fullmatch(cell)
        or _INFINITY.fullmatch(cell)
    )


def is_integer(cell: str) -> bool:
    return bool(_INTEGER.fullmatch(cell.strip()))


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING or bool(SPREADSHEET_ERROR.fullmatch(cell.strip()))


def is_text(cell: str) -> bool:
    return not (is_number(cell) or is_missing(cell))


def _tidy(cell: str) -> str:
    """With an accountant's (5) or 5- as -5, and full-width marks as plain ones."""
    cell = cell.strip() if cell.isascii() else cell.strip().translate(_FULL_WIDTH)
    if cell.startswith("(") and cell.endswith(")"):
        return f"-{cell[1:-1]}"
    return f"-{cell[:-1]}" if cell.endswith("-") else cell
