"""Write files atomically, and keep a spreadsheet from running users' text as a formula."""

import os
import secrets
import shutil
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary file to write to, which takes the place of `path` if all goes well.

    A link stays a link, and a file keeps its permissions. A device or pipe is written to.
    """
    suffix = Path(path).suffix
    if is_stream(path):
        with tempfile.TemporaryDirectory() as folder:
            draft = Path(folder, f"draft{suffix}")
            yield draft
            with draft.open("rb") as source, Path(path).open("ab") as stream:
                shutil.copyfileobj(source, stream)
        return
    target = Path(os.path.realpath(path))
    draft = _draft_beside(target, suffix)
    try:
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8, whole or not at all, and end its last line."""
    with replacing(path) as draft:
        draft.write_text(text + "\n", encoding="utf-8")


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise the `ValueError` now that would otherwise come after the work. Nothing is changed."""
    try:
        target = Path(os.path.realpath(path))
        if target.is_dir() or os.fspath(path).endswith(("/", os.sep)):
            raise OSError("it is a folder")
        if os.path.lexists(target):
            target.stat()  # fails on a loop of links
        if Path(path).exists() and not os.access(path, os.W_OK):
            raise OSError("it is read-only")
        if not is_stream(path):
            if not target.parent.is_dir():
                raise OSError(f"there is no folder {Path(path).parent}")
            draft = _draft_beside(target, Path(path).suffix)
            draft.touch(exist_ok=False)
            draft.unlink()
    except OSError as error:
        cause = error.strerror.lower() if error.strerror else error
        raise ValueError(f"cannot write {os.fspath(path)}: {cause}") from None


def is_stream(path: str | os.PathLike[str]) -> bool:
    """Whether it is a terminal, a pipe or the like, which holds nothing and cannot be replaced."""
    mode = Path(path).stat().st_mode if Path(path).exists() else 0
    return stat.S_ISCHR(mode) or stat.S_ISFIFO(mode)


def as_spreadsheet_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if text.lstrip(" \n").startswith(_FORMULA_STARTS) else text


def _draft_beside(target: Path, suffix: str) -> Path:
    return target.with_name(f".{secrets.token_hex(6)}.tmp{suffix}")
