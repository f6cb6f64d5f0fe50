"""The node coordinates of a TSPLIB file."""

import re

from bnp.files.table import Table

_OPENING = re.compile(
    r"\s*((NAME|TYPE|COMMENT|DIMENSION|EDGE_WEIGHT_TYPE) *:|NODE_COORD_SECTION\b)"
)
_SECTION = re.compile(r"^[ \t]*NODE_COORD_SECTION\b.*\n?", re.MULTILINE)
_DISPLAY = re.compile(r"^[ \t]*DISPLAY_DATA_SECTION\b.*\n?", re.MULTILINE)
_DIMENSION = re.compile(r"^[ \t]*DIMENSION\b[ \t:]*(.*)", re.MULTILINE)


def is_tsplib(text: str) -> bool:
    has_keywords = _OPENING.match(text) and (
        "_SECTION" in text or _DIMENSION.search(text, 0, 10_000)
    )
    return bool(has_keywords or _SECTION.search(text, 0, 10_000))


def parse_tsplib(source: str, text: str, decimal_comma: bool | None) -> Table:
    """The coordinates as written, whatever the EDGE_WEIGHT_TYPE, without the node numbers."""
    section, notices = _SECTION.search(text), []
    if section is None and (section := _DISPLAY.search(text)):
        notices.append("read DISPLAY_DATA_SECTION, which is for drawing, and not the edge weights")
    if section is None:
        raise ValueError(f"{source}: this TSPLIB file has no NODE_COORD_SECTION, so no coordinates")
    name = section[0].split()[0].rstrip(":")
    first_line = text.count("\n", 0, section.end()) + 1
    cells: list[str] = []
    lines: list[int] = []
    width = 0
    for line, content in enumerate(text[section.end() :].split("\n"), first_line):
        row = content.split()
        if not row:
            continue
        if row[0] == "EOF" or row[0].rstrip(":").endswith("_SECTION"):
            break
        width = width or min(max(len(row), 3), 4)
        if len(row) != width:
            raise ValueError(
                f"{source}, line {line}: expected a node number and {width - 1} coordinates, "
                f"but found {len(row)} fields"
            )
        cells += row
        lines.append(line)
    if not lines:
        raise ValueError(f"{source}: {name} has no coordinates")
    _check_dimension(source, text, name, len(lines))
    columns = [cells[axis::width] for axis in range(1, width)]
    return Table(
        source,
        ("x", "y", "z")[: width - 1],
        columns,
        lambda: lines,
        lambda: zip(cells[::width], *columns, strict=True),
        row_label_names=("node",),
        decimal_comma=decimal_comma,
        notices=notices,
    )


def _check_dimension(source: str, text: str, section: str, n_nodes: int) -> None:
    stated = _DIMENSION.search(text)
    if stated and stated[1].strip().lstrip("0") != str(n_nodes):
        line = text.count("\n", 0, stated.start()) + 1
        raise ValueError(
            f"{source}, line {line}: DIMENSION is {stated[1].strip()}, "
            f"but {section} has {n_nodes} nodes"
        )
