"""Load a file's bytes within the size limits, and decode them as text."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import sys
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

# A larger file is refused before the work of parsing it.
MOST = {"bytes": 2**30, "lines": 50_000_000, "columns": 100_000, "cells": 100_000_000}
MOST["nodes"] = 10_000  # a graph of more would have a matrix of too many cells
# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKED_ENCODINGS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8-sig": (codecs.BOM_UTF8,),
}
_COMPRESSIONS: dict[str, tuple[bytes, Callable[[io.BytesIO], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh\d1AY&SY", bz2.open),
    "xz": (rb"\xfd7zXZ\0", lzma.open),
}
CODE_PAGE = "cp1252"
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19]")
_LINE_ENDS = ("\r\r\n", "\r\n", "\r")
_RARE_LINE_ENDS = ("\x85", "\N{LINE SEPARATOR}")


def load(path: str | Path) -> tuple[str, bytes]:
    """What messages call the file, and its bytes. "-" is standard input."""
    source = "standard input" if path == "-" else str(path)
    try:
        if path != "-":
            check_size(source, bytes=Path(path).stat().st_size)
            with Path(path).open("rb") as file:
                data = _read_within_limit(source, file)
        elif sys.stdin is None:
            raise ValueError(f"{source} is closed")
        else:
            data = _read_within_limit(source, sys.stdin.buffer)  # type: ignore[arg-type]
    except OSError as error:
        raise ValueError(f"{source}: {(error.strerror or str(error)).lower()}") from None
    for name, (magic, unpack) in _COMPRESSIONS.items():
        if re.match(magic, data):
            try:
                data = _read_within_limit(source, unpack(io.BytesIO(data)))
            except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
                raise ValueError(f"{source}: the {name} file is damaged ({error})") from None
    return source, data


def _read_within_limit(source: str, stream: io.BufferedIOBase) -> bytes:
    chunks, size = [], 0
    while chunk := stream.read(min(2**24, MOST["bytes"] + 1)):
        chunks.append(chunk)
        size += len(chunk)
        check_size(source, bytes=size)
    return b"".join(chunks)


def decode(source: str, data: bytes, encoding: str | None) -> tuple[str, str]:
    """The text, with plain line ends, and the encoding that it had."""
    used = encoding or _encoding(data)
    try:
        text = data.decode(used)
    except LookupError:
        raise ValueError(f"--encoding {encoding} is unknown; try utf-8 or cp1252") from None
    except UnicodeError as error:
        if encoding or used != "utf-8":
            raise ValueError(f"{source}: {error}; pass the right --encoding") from None
        # Code pages agree on digits, so only names can suffer from the guess.
        text, used = data.decode(CODE_PAGE, errors="replace"), CODE_PAGE
    if "\0" in text or _CONTROL_CHARACTER.search(text, 0, 10_000):
        raise ValueError(f"{source}: the file is binary, not text; save it as CSV, xlsx or .npy")
    for end in _LINE_ENDS + _RARE_LINE_ENDS * ("\n" not in text):
        text = text.replace(end, "\n")
    text = text.removesuffix("\x1a").replace("\ufeff", "")
    if not text or text.isspace():
        raise ValueError(f"{source}: the file is empty")
    check_size(source, lines=text.count("\n"))
    return text, used


def _encoding(data: bytes) -> str:
    for encoding, marks in _MARKED_ENCODINGS.items():
        if data.startswith(marks):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte that pads each ASCII character.
    for encoding, padding in ("utf-16-le", data[1:200:2]), ("utf-16-be", data[0:200:2]):
        if padding.count(0) > 0.6 * len(padding):
            return encoding
    return "utf-8"


@contextmanager
def reading(source: str, what: str) -> Iterator[None]:
    """Libraries warn of details that they drop, and fail in many ways on a damaged file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:
        if isinstance(error, ValueError) and str(error).startswith(source):
            raise
        cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0][:200]}"
        raise ValueError(f"{source}: the {what} is damaged ({cause})") from None


def check_size(source: str, **counts: int) -> None:
    for unit, count in counts.items():
        if count > MOST[unit]:
            raise ValueError(f"{source}: too large; the limit is {MOST[unit]:,} {unit}")
