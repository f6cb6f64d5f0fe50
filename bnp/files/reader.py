"""From a file to a table. Formats are told apart by content, not by extension."""

from pathlib import Path
from typing import Any

from bnp.files.delimited import parse_delimited
from bnp.files.dialect import Dialect
from bnp.files.npy import NPY_MAGIC, parse_npy
from bnp.files.source import CODE_PAGE, decode, load
from bnp.files.table import Table
from bnp.files.tsplib import is_tsplib, parse_tsplib

_ZIP_MAGIC = b"PK\x03\x04"
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"PAR1\x15": "Parquet",
    b"%PDF-": "PDF",
    b"\x89HDF": "HDF5",
    b"MATLAB 5": "a MATLAB file",
    b"<?xml": "XML",
    b"[{": "JSON",
    b"[[": "JSON",
    b'{"': "JSON",
    b"{\n": "JSON",
    b"[\n": "JSON",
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
    if data.startswith(_ZIP_MAGIC):
        from bnp.files.xlsx import parse_workbook  # openpyxl is slow to load

        return parse_workbook(source, data, dialect)
    if dialect.sheet is not None:
        raise ValueError(f"{source}: --sheet is for xlsx workbooks, and this is none")
    if data.startswith(NPY_MAGIC):
        _refuse_skipping(source, dialect)
        return parse_npy(source, data)
    for magic, name in _OTHER_FORMATS.items():
        if data.startswith(magic):
            raise ValueError(f"{source}: this is {name}; save it as CSV, xlsx or .npy")

    text, encoding = decode(source, data, dialect.encoding)
    if is_tsplib(text):
        _refuse_skipping(source, dialect)
        return parse_tsplib(source, text, dialect.decimal_comma)
    table = parse_delimited(source, text, dialect)
    if encoding == CODE_PAGE and not dialect.encoding:
        table.notices.append("read the text as Windows-1252; if names look wrong, pass --encoding")
    return table


def _refuse_skipping(source: str, dialect: Dialect) -> None:
    if dialect.skipped:
        raise ValueError(f"{source}: --skip-lines is for tables, and not for .npy or TSPLIB")
