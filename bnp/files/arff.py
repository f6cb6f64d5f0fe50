"""Weka's ARFF files, which are CSV below a header that declares each column's type.

SciPy's reader is not used: it refuses text, comments after a value and instance weights, skips
surplus cells, and names no line for a fault.
"""

import re
import reprlib
from collections.abc import Iterator
from dataclasses import replace

from bnp.files.layout import Layout, NumberedRow
from bnp.files.rows import gather
from bnp.files.source import check_size
from bnp.files.table import Table

_OPENING = re.compile(r"(?:\s|[%#].*+)*+@(relation|attribute)\s", re.IGNORECASE)
_DATA = re.compile(r"^[ \t]*@data\b.*", re.IGNORECASE | re.MULTILINE)
_QUOTED = r"""'(?:\\.|[^\\'])*+'|"(?:\\.|[^\\"])*+\""""
_ATTRIBUTE = re.compile(
    rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(?:(numeric|real|integer)\b|\{{|string\b|date\b)",
    re.IGNORECASE,
)
# A quote opens a value only at its start, so that O'Brien needs none.
_BEFORE_COMMENT = re.compile(rf"(?:(?<![^\s,])(?:{_QUOTED})|[^%])*+")
_VALUES = {
    ",": re.compile(rf"(?:^|,)\s*({_QUOTED}|[^,]*)\s*(?=,|$)"),
    " ": re.compile(rf"{_QUOTED}|\S+"),
}
_WEIGHT = re.compile(r"[\s,]\{([^{}'\",]*)\}$")


def is_arff(text: str) -> bool:
    return bool(_OPENING.match(text))


def parse_arff(source: str, text: str) -> Table:
    """Only numeric attributes are coordinates, unless others are chosen."""
    if not (section := _DATA.search(text)):
        raise ValueError(f"{source}: this ARFF file has no @data line")
    names, roles = _attributes(source, text[: section.start()])
    top, width = text.count("\n", 0, section.end()) + 1, len(names)
    numbered = enumerate(map(_without_comment, text[section.end() :].split("\n")), top)
    lines = [(number, line) for number, line in numbered if line]
    if not lines or not names:
        raise ValueError(f"{source}: there are no data rows")
    check_size(source, columns=width, cells=width * len(lines))
    delimiter = "," if "," in re.sub(_QUOTED, "", _split_weight(lines[0][1])[0]) else " "
    has_weights = any(line[-1] == "}" and _WEIGHT.search(line) for _, line in lines)
    if has_weights:
        names.append("instance_weight")
        roles[width] = "ARFF's weights, which --weights instance_weight applies"

    def rows() -> Iterator[NumberedRow]:
        for number, line in lines:
            if line[0] == "{":
                raise ValueError(f"{source}, line {number}: this is sparse ARFF; save it as LIBSVM")
            values, weight = _split_weight(line)
            row = _split(values, delimiter if width > 1 or "," not in values else ",")
            if any(row[width:]) or (has_weights and len(row) < width):
                counts = f"{len(row)} values, but {width} attributes"
                raise ValueError(f"{source}, line {number}: there are {counts}")
            yield number, row[:width] + [weight] * has_weights

    layout = Layout(names, len(names), top, top + 1, [])
    return replace(gather(source, layout, rows, decimal_comma=False, notices=[]), roles=roles)


def _attributes(source: str, header: str) -> tuple[list[str], dict[int, str]]:
    """Their names, and the roles of those that are not numeric."""
    names, roles = list[str](), {}
    for number, line in enumerate(map(str.strip, header.split("\n")), 1):
        if line.lower().startswith("@attribute"):
            if not (attribute := _ATTRIBUTE.match(line)):
                expected = "a name, and then numeric, string, date or {values}"
                raise ValueError(
                    f"{source}, line {number}: the ARFF header is damaged; expected {expected}, "
                    f"but found {reprlib.repr(line[10:].strip())}"
                )
            if not attribute[2]:
                roles[len(names)] = "nominal"
            names.append(_unquoted(attribute[1]))
    return names, roles


def _without_comment(line: str) -> str:
    kept = "%" in line and _BEFORE_COMMENT.match(line)
    return (kept[0] if kept else line).strip()


def _split_weight(line: str) -> tuple[str, str]:
    """A row may end in its weight, such as {5}."""
    weight = line[-1] == "}" and _WEIGHT.search(line)
    return (line[: weight.start()].rstrip().removesuffix(","), weight[1]) if weight else (line, "1")


def _split(line: str, delimiter: str) -> list[str]:
    if "'" in line or '"' in line:
        return list(map(_unquoted, _VALUES[delimiter].findall(line)))
    return list(map(str.strip, line.split(delimiter.strip() or None)))


def _unquoted(value: str) -> str:
    is_quoted = value[:1] in "'\"" and re.fullmatch(_QUOTED, value)
    return re.sub(r"\\(.)", r"\1", value[1:-1]) if is_quoted else value.strip()
