"""Lines on standard error."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager


def tell(message: str) -> None:
    print(f"bnp: {printable(message)}", file=sys.stderr)


def printable(text: str) -> str:
    """Text from a file, without the line breaks and escape codes that would upset a terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


@contextmanager
def showing_log(wanted: bool) -> Iterator[None]:
    """Print what the library logs: the notice of one-time compilation."""
    logger, handler = logging.getLogger("bnp"), logging.StreamHandler()
    level = logger.level
    logger.setLevel(logging.INFO if wanted else logging.WARNING)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
