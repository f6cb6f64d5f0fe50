"""The `bnp` command."""

import os
import sys
from collections.abc import Sequence

from bnp.cli.arguments import build_parser

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    try:
        arguments = build_parser().parse_args(argv)
        status: int = arguments.handler(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        return _fail("interrupted", INTERRUPTED)
    except BrokenPipeError:
        # The reader has left, as `head` does. Python would complain when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except ValueError as error:
        return _fail(f"error: {error}", BAD_INPUT)
    except Exception as error:
        return _fail(f"failed: {type(error).__name__}: {error}", FAILED)
    return status


def _fail(message: str, status: int) -> int:
    # A message may quote a file, whose line breaks and escape codes must not reach the terminal.
    printable = "".join(letter if letter.isprintable() else " " for letter in message)
    print(f"bnp: {printable}", file=sys.stderr)
    return status
