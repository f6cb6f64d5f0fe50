"""Exit statuses, and messages on standard error. `bnp --help` loads this, so it stays light."""

import logging
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager

from bnp.wording import printable

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


def tell(message: str) -> None:
    print(f"bnp: {printable(message)}", file=sys.stderr)


def wants_progress(arguments: Namespace) -> bool:
    return not arguments.quiet and (arguments.verbose or sys.stderr.isatty())


@contextmanager
def showing_log(wanted: bool) -> Iterator[None]:
    """Print what the library logs, such as the notice of one-time compilation."""
    logger, handler = logging.getLogger("bnp"), logging.StreamHandler()
    level = logger.level
    logger.setLevel(logging.INFO if wanted else logging.ERROR)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
