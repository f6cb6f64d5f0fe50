"""Working out what sets the cells of a line apart."""

import re
from collections.abc import Iterable
from itertools import dropwhile, islice

from bnp.files.dialect import NO_DELIMITER
from bnp.files.formats.layout import NumberedRow
from bnp.files.values.cells import is_number, is_text

_LINES, _CHARACTERS = 100, 2000
_QUOTED = re.compile(r'(?<![^\s,;|])(?:"[^"]*")+')
_QUOTED_COMMA = re.compile(r'"[^",]*\d,\d[^"]*"')
_PADDED = re.compile(r"0\d")
_WORD = re.compile(r"[^ \t]+")


def find_delimiter(lines: Iterable[str], decimal_comma: bool | None) -> str:
    """Of the marks that most lines hold, the one that leaves most of them as numbers."""
    opening = [line[:_CHARACTERS] for line in islice(filter(str.strip, lines), _LINES)]
    sample = _QUOTED.sub("0", "\n".join(opening)).split("\n")
    if _is_one_named_column(opening):
        return NO_DELIMITER
    # Titles have no say.
    rows = list(dropwhile(lambda line: not re.search(r"\d", line), sample)) or sample
    # Commas come last, since they may be decimal marks between the others.
    candidates = "\t;|,"
    if decimal_comma and not any(map(_QUOTED_COMMA.search, opening)):
        candidates = "\t;|"
    common = [mark for mark in candidates if 2 * sum(mark in row for row in rows) >= len(rows)]
    best = max(common, key=lambda mark: _score(row.split(mark) for row in rows), default=None)

    words = [_WORD.findall(row) for row in rows]
    if 2 * sum(len(row) > 1 for row in words) <= len(rows):
        return best or candidates[-1]
    if best is None:
        return " "
    score = _score(row.split(best) for row in rows)
    # Spaces are common within text, so they must account for the rival mark too: 1,5 2,5.
    rivals = [w for line in sample for w in _WORD.findall(line) if best in w]
    explained = all(is_number(word) and not word.endswith(best) for word in rivals)
    if best == "\t":
        plain = [row for row in rows if all(map(is_number, _WORD.findall(row)))]
        is_mixed = any(is_text(cell) for row in plain for cell in row.split(best))
        explained = is_mixed and 2 * len(plain) > len(rows)
    if not score:
        explained = any(best not in line for line in sample) or " " in sample[0]
    return " " if explained and _score(words) > score else best


def check_commas(source: str, sample: list[NumberedRow]) -> list[str]:
    """Without a header, 1,5 is two columns: say so. Refuse 1,05, which is more likely one."""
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


def _score(rows: Iterable[list[str]]) -> int:
    return sum(len(cell.strip()) for row in rows for cell in row if is_number(cell))


def _is_one_named_column(lines: list[str]) -> bool:
    """Whether one name stands above numbers of which some have a comma and some have none."""
    name, *below = lines or [""]
    with_comma = sum("," in line for line in below)
    is_one_name = is_text(name) and not any(mark in _QUOTED.sub("", name) for mark in "\t;|,")
    return is_one_name and 0 < with_comma < len(below) and all(map(is_number, below))
