"""From a file to a table. Formats are told apart by content, not by extension."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from bnp.files.arff import is_arff, parse_arff
from bnp.files.columns import kind_if_not_numeric
from bnp.files.delimited import parse_delimited
from bnp.files.dialect import Dialect
from bnp.files.graphs import is_graph, parse_graph
from bnp.files.matrices import is_libsvm, parse_libsvm, parse_mat, parse_parquet
from bnp.files.npy import NPY_MAGIC, parse_npy
from bnp.files.roles import roles_by_name
from bnp.files.source import CODE_PAGE, Text, load
from bnp.files.table import Table
from bnp.files.tsplib import is_tsplib, parse_tsplib

_ZIP_MAGIC, _MATLAB_MAGIC, _PARQUET_MAGIC = b"PK\x03\x04", b"MATLAB 5", b"PAR1\x15"
# Five 32-bit integers of either byte order (type, rows, columns, complex, length), then a name.
_MATLAB_4 = re.compile(
    rb"([\0-\x34]\0{3}.{8}[\0\1]\0{3}.\0{3}|\0\0[\3\4].{9}\0{3}[\0\1]\0{3}.)\w+\0", re.DOTALL
)
_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    rb"%PDF-": "PDF",
    rb"\x89HDF": "HDF5",
    rb"MATLAB 7\.3": "a MATLAB file of version 7.3, and not -v7",
    rb"CDF[\x01\x02\x05]": "NetCDF",
    rb"ARROW1\0|FEA1\0": "Feather",
    rb"RD[ABX][23]\n|X\n\0\0\0": "an R data file",
    rb"\x80[\x02-\x05]": "a pickle",
    rb"\$FL[23]@": "an SPSS file",
    rb"<stata_dta>": "a Stata file",
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": "a SAS file",
    rb"SQLite format 3": "an SQLite database",
    rb"\x89PNG|\xff\xd8\xff": "a binary image",
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|(?s:.{257})ustar[\0 ]": "an archive to unpack first",
    rb"<\?xml": "XML",
    rb'\[[{[\n]|\{["\n]': "JSON",
}
# These would pass for tables.
_OTHER_TEXTS = {
    r"(?i)\s*<(!doctype html|html)": "a web page",
    r"ply\nformat ": "a PLY mesh",
}
_SPARSE_TEXTS = {
    r"%%MatrixMarket": "a Matrix Market file",
    r"(c.*+\n)*+p (edge|sp|col) \d+ \d+": "a DIMACS graph",
}


def read_table(path: str | Path, **dialect: Any) -> Table:
    """Read a file, or standard input if `path` is "-". The keywords are those of `Dialect`.

    Raises
    ------
    ValueError
        In one line, if the file is unreadable or could be read in two ways.
    """
    return parse_table(*load(path), Dialect(**dialect))


def parse_table(source: str, data: bytes, dialect: Dialect) -> Table:
    table = parse_binary(source, data, dialect) or _parse_text(source, data, dialect)
    if dialect.is_matrix or table.is_matrix:
        return replace(table, is_matrix=True)
    if dialect.is_legacy:
        return replace(table, is_legacy=True, has_minutes=False)
    if not (named := roles_by_name(table)):
        return table
    roles = named | dict(table.roles)
    others = (cells for n, cells in enumerate(table.columns) if n not in roles)
    # The only column of numbers is the data, whatever its name.
    return table if all(map(kind_if_not_numeric, others)) else replace(table, roles=roles)


def parse_binary(source: str, data: bytes, dialect: Dialect) -> Table | None:
    """None if the file is text."""
    if data.startswith(_ZIP_MAGIC):
        from bnp.files.xlsx import parse_workbook  # openpyxl is slow to load

        return parse_workbook(source, data, dialect)
    if data.startswith(_MATLAB_MAGIC) or _MATLAB_4.match(data):
        _refuse_skipping(source, dialect, "MATLAB")
        return parse_mat(source, data, dialect)
    if dialect.sheet is not None:
        raise ValueError(f"{source}: --sheet is for xlsx workbooks and MATLAB files only")
    if data.startswith(NPY_MAGIC):
        _refuse_skipping(source, dialect, ".npy")
        return parse_npy(source, data)
    if data.startswith(_PARQUET_MAGIC):
        _refuse_skipping(source, dialect, "Parquet")
        return parse_parquet(source, data, is_matrix=bool(dialect.is_matrix))
    _refuse_other_formats(source, data, _OTHER_FORMATS)
    return None


def _parse_text(source: str, data: bytes, dialect: Dialect) -> Table:
    text = Text(source, data, dialect.encoding)
    if is_tsplib(text.opening):
        _refuse_skipping(source, dialect, "TSPLIB")
        return parse_tsplib(source, str(text), dialect)
    if not dialect.is_legacy:
        if is_arff(text.opening):
            _refuse_skipping(source, dialect, "ARFF")
            return parse_arff(source, str(text))
        if is_libsvm(text.opening, has_delimiter=bool(dialect.delimiter)):
            _refuse_skipping(source, dialect, "LIBSVM")
            return parse_libsvm(source, str(text))
        _refuse_other_formats(source, text.opening, _OTHER_TEXTS)
        _refuse_other_formats(source, text.opening, _SPARSE_TEXTS, "its whole matrix")
        if is_graph(text, wants_matrix=bool(dialect.is_matrix)):
            if dialect.is_matrix is False:
                fault = "this is an OR-Library graph, with edges and not points"
                raise ValueError(f"{source}: {fault}; read it with --metric precomputed")
            _refuse_skipping(source, dialect, "a graph")
            return parse_graph(source, text)
    table = parse_delimited(source, text, dialect)
    if text.encoding == CODE_PAGE and not dialect.encoding:
        table.notices.append("read the text as Windows-1252; if names look wrong, pass --encoding")
    return table


def _refuse_other_formats(
    source: str, content: Any, formats: dict[Any, str], what: str = "it"
) -> None:
    for opening, name in formats.items():
        if re.match(opening, content):
            raise ValueError(f"{source}: this is {name}; save {what} as CSV, xlsx or .npy")


def _refuse_skipping(source: str, dialect: Dialect, name: str) -> None:
    if dialect.skipped:
        raise ValueError(f"{source}: --skip-lines is for tables, and not for {name}")
