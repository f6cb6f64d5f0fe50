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
from itertools import chain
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
_LINE_ENDS = ("\r\n", "\r\n", "\r")  # twice, since some programs write \r\r\n
_RARE_LINE_ENDS = ("\x85", "\N{LINE SEPARATOR}")
_BLOCK = 2**18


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
    data = io.BytesIO()
    while chunk := stream.read(min(_BLOCK, MOST["bytes"] + 1)):
        data.write(chunk)
        check_size(source, bytes=data.tell())
    return data.getvalue()


class Text:
    """A file's lines. They are decoded in blocks when needed, so that memory holds only the bytes.

    Attributes
    ----------
    opening
        The first block, which shows the format.
    """

    def __init__(self, source: str, data: bytes, encoding: str | None = None) -> None:
        self._data, self._errors, self._blanks = data, "strict", list[range]()
        self.encoding = encoding or _encoding(data)
        try:
            name = codecs.lookup(self.encoding).name
            if name in ("utf-16", "utf-32") and not data.startswith(_MARKED_ENCODINGS[name]):
                self.encoding = f"{name}-le"
            self._check(source)
        except LookupError:
            raise ValueError(f"--encoding {encoding} is unknown; try utf-8 or cp1252") from None
        except UnicodeError as error:
            if encoding or self.encoding != "utf-8":
                raise ValueError(f"{source}: {error}; pass the right --encoding") from None
            # Code pages agree on digits, so only names can suffer from the guess.
            self.encoding, self._errors = CODE_PAGE, "replace"
            self._check(source)

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(block.split("\n") for _, block in self.blocks())

    def __str__(self) -> str:
        return "\n".join(block for _, block in self.blocks())

    def blank(self, *spans: range) -> None:
        """Make these lines empty from now on. The others keep their numbers."""
        self._blanks += spans

    def find(self, line: re.Pattern[str], marks: str) -> dict[int, str]:
        """The lines, by number, that match. Each must hold one of the ASCII `marks`."""
        if not any(mark in self._data for mark in marks.encode()):
            return {}
        return {
            number: text
            for first, block in self.blocks()
            if any(mark in block for mark in marks)
            for number, text in enumerate(block.split("\n"), first)
            if line.match(text)
        }

    def blocks(self) -> Iterator[tuple[int, str]]:
        """The number of each block's first line, and its lines, with plain line ends between."""
        has_feeds = b"\n" in self._data
        newline, first = "\n" if has_feeds else "\r", 1
        stream = io.TextIOWrapper(io.BytesIO(self._data), self.encoding, self._errors, newline)
        while block := stream.read(_BLOCK) + stream.readline():
            for end in _LINE_ENDS + _RARE_LINE_ENDS * (not has_feeds):
                block = block.replace(end, "\n") if end[0] in block else block
            block = block.removesuffix("\x1a").removesuffix("\n").replace("\ufeff", "")
            stop = first + block.count("\n") + 1
            if spans := [s for s in self._blanks if s.start < stop and s.stop > first]:
                lines = block.split("\n")
                for span in spans:
                    for number in range(max(span.start, first), min(span.stop, stop)):
                        lines[number - first] = ""
                block = "\n".join(lines)
            yield first, block
            first = stop

    def _check(self, source: str) -> None:
        self.opening, n_lines = "", 0
        for _, block in self.blocks():
            self.opening = self.opening or (block if block.strip() else "")
            if "\0" in block or _CONTROL_CHARACTER.search(self.opening, 0, 10_000):
                fix = "save it as CSV, xlsx or .npy"
                raise ValueError(f"{source}: the file is binary, not text; {fix}")
            n_lines += block.count("\n") + 1
        if not self.opening:
            raise ValueError(f"{source}: the file is empty")
        check_size(source, lines=n_lines)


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
