"""The node coordinates of a TSPLIB file, or its explicit edge weights."""

import re
import reprlib
from array import array
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bnp.files.dialect import Dialect
from bnp.files.npy import table_of_nodes
from bnp.files.source import check_size
from bnp.files.table import Table

_OPENING = re.compile(
    r"\s*((NAME|TYPE|COMMENT|DIMENSION|EDGE_WEIGHT_TYPE) *:|NODE_COORD_SECTION\b)"
)
_SECTION = re.compile(r"^[ \t]*NODE_COORD_SECTION\b.*\n?", re.MULTILINE)
_DISPLAY = re.compile(r"^[ \t]*DISPLAY_DATA_SECTION\b.*\n?", re.MULTILINE)
_DIMENSION = re.compile(r"^[ \t]*DIMENSION\b[ \t:]*(.*)", re.MULTILINE)
_WEIGHTS = re.compile(r"^[ \t]*EDGE_WEIGHT_SECTION\b[ \t:]*", re.MULTILINE)
_FORMAT = re.compile(r"^[ \t]*EDGE_WEIGHT_FORMAT\b[ \t:]*(\S*)", re.MULTILINE)
_GEOGRAPHIC = re.compile(r"^[ \t]*EDGE_WEIGHT_TYPE\b[ \t:]*(?i:GEO)\b", re.MULTILINE)
# Whether the weights fill the lower triangle row by row, and whether they include the diagonal.
# One triangle by columns is the other by rows.
_TRIANGLES = {
    f"{side}{'_DIAG' * has_diagonal}_{order}": ((side == "LOWER") == (order == "ROW"), has_diagonal)
    for side in ("UPPER", "LOWER")
    for has_diagonal in (False, True)
    for order in ("ROW", "COL")
}


def is_tsplib(text: str) -> bool:
    has_keywords = _OPENING.match(text) and (
        "_SECTION" in text or _DIMENSION.search(text, 0, 10_000)
    )
    return bool(has_keywords or _SECTION.search(text, 0, 10_000))


def parse_tsplib(source: str, text: str, dialect: Dialect) -> Table:
    weights = _WEIGHTS.search(text)
    has_coordinates = _SECTION.search(text) or _DISPLAY.search(text)
    if weights and (dialect.is_matrix or (dialect.is_matrix is None and not has_coordinates)):
        return _parse_weights(source, text, weights)
    if dialect.is_matrix:
        metric = "haversine" if _GEOGRAPHIC.search(text) else "euclidean"
        fix = f"; for its coordinates, pass --metric {metric}" * bool(has_coordinates)
        raise ValueError(f"{source}: this TSPLIB file has no EDGE_WEIGHT_SECTION{fix}")
    hint = "; --metric precomputed reads its edge weights" * bool(weights)
    table = _parse_coordinates(source, text, dialect.decimal_comma, hint)
    return replace(table, has_minutes=bool(_GEOGRAPHIC.search(text)))


def _rows_of(text: str, section: re.Match[str]) -> Iterator[tuple[int, list[str]]]:
    """The number and the words of each line in the section."""
    first_line = text.count("\n", 0, section.end()) + 1
    for line, content in enumerate(text[section.end() :].split("\n"), first_line):
        if row := content.split():
            if row[0] == "EOF" or row[0].rstrip(":").endswith("_SECTION"):
                return
            yield line, row


def _parse_coordinates(source: str, text: str, decimal_comma: bool | None, hint: str) -> Table:
    """The coordinates as written, whatever the EDGE_WEIGHT_TYPE, without the node numbers."""
    section, notices = _SECTION.search(text), []
    if section is None and (section := _DISPLAY.search(text)):
        notices.append(f"read DISPLAY_DATA_SECTION, which is for drawing{hint}")
    if section is None:
        fault = "this TSPLIB file has no NODE_COORD_SECTION, so no coordinates"
        raise ValueError(f"{source}: {fault}{hint}")
    name = section[0].split()[0].rstrip(":")
    cells: list[str] = []
    lines: list[int] = []
    width = 0
    for line, row in _rows_of(text, section):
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
        [*columns],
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


def _parse_weights(source: str, text: str, section: re.Match[str]) -> Table:
    """The matrix. Its diagonal becomes 0, since ATSP files bar it with a large weight."""
    n_nodes, form = _shape_of_weights(source, text)
    listed = np.ones((n_nodes, n_nodes), dtype=np.bool_)
    if form in _TRIANGLES:
        is_lower, has_diagonal = _TRIANGLES[form]
        listed = np.tri(n_nodes, k=has_diagonal - 1, dtype=np.bool_)
        listed = listed if is_lower else listed.T
    weights = array("d")
    for line, row in _rows_of(text, section):
        try:
            weights.extend(map(float, row))
        except ValueError:
            found = reprlib.repr(" ".join(row))
            raise ValueError(
                f"{source}, line {line}: expected weights, but found {found}"
            ) from None
    if len(weights) != listed.sum():
        raise ValueError(
            f"{source}: {form} with DIMENSION {n_nodes} has {listed.sum():,} weights, "
            f"but EDGE_WEIGHT_SECTION has {len(weights):,}"
        )
    matrix = np.zeros(listed.shape)
    matrix.T[listed] = weights  # the half that a triangle leaves out
    matrix[listed] = weights
    barred = matrix.diagonal()[matrix.diagonal() != 0]
    np.fill_diagonal(matrix, 0)
    table = table_of_nodes(source, matrix)
    table.notices.extend(f"set the diagonal to 0, in place of {n:.15g}" for n in barred[:1])
    return table


def _shape_of_weights(source: str, text: str) -> tuple[int, str]:
    dimension, form = _DIMENSION.search(text), _FORMAT.search(text)
    if not dimension or not re.fullmatch(r"0*[1-9]\d{0,17}", dimension[1].strip()):
        raise ValueError(f"{source}: edge weights need a DIMENSION, which is the number of nodes")
    check_size(source, nodes=int(dimension[1]))
    known = "FULL_MATRIX", *_TRIANGLES
    if not form or form[1].upper() not in known:
        raise ValueError(f"{source}: EDGE_WEIGHT_FORMAT must be one of {', '.join(known)}")
    return int(dimension[1]), form[1].upper()
