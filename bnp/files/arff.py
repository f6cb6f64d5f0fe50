"""Weka's ARFF files, which are CSV below a header that declares each column's type.

SciPy reads the header. It would refuse text and skip surplus cells in the rows, and name no line
for a fault, so those are read as in any table.
"""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import replace

from bnp.files.layout import Layout, NumberedRow
from bnp.files.rows import Parsed, gather
from bnp.files.source import check_size, reading
from bnp.files.table import Table

_OPENING = re.compile(r"(?:\s|[%#].*+)*+@(relation|attribute)\s", re.IGNORECASE)
_DATA = re.compile(r"^[ \t]*@data\b.*", re.IGNORECASE | re.MULTILINE)
_NOT_NUMERIC = re.compile(r"\{.*|\s(string|date)\s*(%.*)?$", re.IGNORECASE)


def is_arff(text: str) -> bool:
    return bool(_OPENING.match(text))


def parse_arff(source: str, text: str) -> Table:
    """Only numeric attributes are coordinates, unless others are chosen."""
    if not (section := _DATA.search(text)):
        raise ValueError(f"{source}: this ARFF file has no @data line")
    names, types = _attributes(source, text[: section.start()])
    top = text.count("\n", 0, section.end()) + 1
    numbered = enumerate(map(str.strip, text[section.end() :].split("\n")), top)
    lines = [(number, line) for number, line in numbered if line and line[0] != "%"]
    if not lines or not names:
        raise ValueError(f"{source}: there are no data rows")
    check_size(source, cells=len(names) * len(lines))
    delimiter = "," if "," in lines[0][1] else " "

    def rows() -> Iterator[NumberedRow]:
        for number, line in lines:
            if line[0] == "{":
                raise ValueError(f"{source}, line {number}: this is sparse ARFF; save it as LIBSVM")
            quote = min("'\"", key=lambda mark: (line + mark).index(mark))
            style = {"delimiter": delimiter, "quotechar": quote, "escapechar": "\\"}
            (row,) = csv.reader([line.replace("\t", " ")], skipinitialspace=True, **style)  # type: ignore[arg-type]
            if any(row[len(names) :]):
                counts = f"{len(row)} values, but {len(names)} attributes"
                raise ValueError(f"{source}, line {number}: there are {counts}")
            yield number, row

    with reading(source, "ARFF file"):
        layout = Layout(names, len(names), top, top + 1, [])
        table = gather(source, layout, rows, parsed=Parsed(), decimal_comma=False, notices=[])
    return replace(table, roles={n: "nominal" for n, kind in enumerate(types) if kind != "numeric"})


def _attributes(source: str, header: str) -> tuple[list[str], list[str]]:
    from scipy.io import arff  # slow to load

    lines = [line.strip() for line in header.split("\n")]
    attributes = [line.replace('"', "'") for line in lines if line.lower().startswith("@attribute")]
    check_size(source, columns=len(attributes))
    # SciPy refuses strings, and many lists of nominal values. Neither kind is a coordinate.
    plain = [_NOT_NUMERIC.sub(" {any}", line) for line in attributes]
    longest_cell = csv.field_size_limit()
    try:
        with reading(source, "ARFF header"):
            _, meta = arff.loadarff(io.StringIO("\n".join([*plain, "@data\n"])))
    finally:
        csv.field_size_limit(longest_cell)  # SciPy lifts it for the whole process
    return [name.strip("'") for name in meta.names()], list(meta.types())
