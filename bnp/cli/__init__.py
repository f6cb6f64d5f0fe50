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
        from bnp.cli.commands import run_command  # slow to load, so not before it is needed

        output, was_interrupted = run_command(arguments)
        print(output, flush=True)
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
    return INTERRUPTED if was_interrupted else 0


def _fail(message: str, status: int) -> int:
    # A message may quote a file, whose line breaks and escape codes must not reach the terminal.
    printable = "".join(letter if letter.isprintable() else " " for letter in message)
    print(f"bnp: {printable}", file=sys.stderr)
    return status
