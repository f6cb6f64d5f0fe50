"""The `bnp` command."""

import atexit
import gc
import io
import os
import sys
from argparse import Namespace
from collections.abc import Sequence

from bnp.cli.arguments import build_parser
from bnp.cli.terminal import BAD_INPUT, FAILED, INTERRUPTED, tell


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command's handler, which prints its own output, and return the exit status."""
    if argv is None:
        # This is the whole program, and collecting Numba's objects would take a third of its time.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A column name that the terminal cannot encode must not stop the result from printing.
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = Namespace(command=None)
    try:
        build_parser().parse_args(argv, arguments)
        status: int = arguments.handler(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        return _fail("interrupted", INTERRUPTED)
    except BrokenPipeError:
        # The reader closed the pipe, as `head` does. Python would complain when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED if arguments.command == "verify" else 0  # for verify, 0 means verified
    except ValueError as error:
        return _fail(f"error: {error}", BAD_INPUT)
    except Exception as error:
        return _fail(f"failed: {type(error).__name__}: {error}", FAILED)
    return status


def _fail(message: str, status: int) -> int:
    tell(message)
    return status
