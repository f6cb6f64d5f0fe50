"""From a path to a table."""

import codecs
import re
import sys
from pathlib import Path

from bnp.files.delimited import parse_delimited
from bnp.files.table import Table
from bnp.files.tsplib import is_tsplib, parse_tsplib

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKED_ENCODINGS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19]")


def read_table(
    path: str | Path, *, header: bool | None = None, decimal_comma: bool = False
) -> Table:
    """Read a delimited or TSPLIB file, or standard input if `path` is "-".

    Parameters
    ----------
    header
        Whether the first row names the columns. None works it out.
    decimal_comma
        Whether every comma is a decimal mark. False works it out.

    Raises
    ------
    ValueError
        In one line, if the file is unreadable or could be read in two ways.
    """
    source = "standard input" if path == "-" else str(path)
    try:
        text = _decode(sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes())
    except OSError as error:
        raise ValueError(f"{source}: {(error.strerror or str(error)).lower()}") from None
    if _CONTROL_CHARACTER.search(text, 0, 10_000):
        raise ValueError(f"{source}: the file is binary, not text; save it as CSV")
    if not text or text.isspace():
        raise ValueError(f"{source}: the file is empty")
    if is_tsplib(text):
        return parse_tsplib(source, text)
    return parse_delimited(source, text, header, decimal_comma)


def _decode(data: bytes) -> str:
    """The text, with plain line ends and minus signs."""
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:  # a code page: they agree on digits, so only names can suffer
        text = data.decode("cp1252", errors="replace")
    text = text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
    return text.replace("\ufeff", "").replace("\N{MINUS SIGN}", "-")


def _encoding(data: bytes) -> str:
    for encoding, marks in _MARKED_ENCODINGS.items():
        if data.startswith(marks):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte that pads each ASCII character.
    for encoding, padding in ("utf-16-le", data[1:200:2]), ("utf-16-be", data[0:200:2]):
        if padding.count(0) > 0.8 * len(padding):
            return encoding
    return "utf-8"
