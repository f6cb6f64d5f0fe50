"""Compiled kernels on disk, in place of Numba's own cache.

Numba checks only the file that defines a kernel, so it runs stale copies of the kernels that this
one calls. It also shares one index between processes, and stops at a damaged file or a full disk.
Here each entry is one file, named after all the source that went into it, with a checksum.
"""

import hashlib
import os
import pickle
import re
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.misc.appdirs import AppDirs

_ROOT = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from ((?:bnp|master|pricing)\b\S*) import (\([^)]*\)|.*)", re.MULTILINE)
_VERSIONS = sys.implementation.cache_tag, numba.__version__, np.__version__
_DIGEST_LENGTH = 16


class KernelCache(NullCache):  # type: ignore[misc]
    """A kernel's entries. Any trouble with them only means that it is compiled again."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._source, self._name = Path(function.__code__.co_filename), function.__name__
        # The sources are read on import, since an upgrade may replace them before the first call.
        self._prefix = f"{self._source.stem}.{_stamp(self._source)}."

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        name = self._file_name(signature, context.codegen())
        for folder in _folders(self._source.parent):
            with suppress(OSError):
                content = (folder / name).read_bytes()
                checksum, entry = content[:_DIGEST_LENGTH], content[_DIGEST_LENGTH:]
                if checksum == _digest(entry).encode():
                    return CompileResult._rebuild(context, *pickle.loads(entry))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # it holds addresses of this process
            return
        folder, entry = _folders(self._source.parent)[-1], serialize.dumps(compiled._reduce())
        draft = folder / f"{uuid.uuid4().hex}.draft"
        with suppress(OSError):
            for other in folder.glob(f"{self._source.stem}.*.kernel"):
                if not other.name.startswith(self._prefix):
                    other.unlink(missing_ok=True)
        with suppress(OSError):
            try:
                draft.write_bytes(_digest(entry).encode() + entry)
                draft.replace(folder / self._file_name(signature, compiled.codegen))
            finally:
                draft.unlink(missing_ok=True)

    def _file_name(self, signature: Any, codegen: Any) -> str:
        key = _digest(repr([*map(str, signature), codegen.magic_tuple(), _VERSIONS]).encode())
        return f"{self._prefix}{self._name}.{key}.kernel"


@cache
def _folders(package: Path) -> list[Path]:
    """Where to look, in Numba's order, as far as the first folder that can be written."""
    own = f"{package.name}_{_digest(os.fsencode(package))}"
    folders = [package / "__pycache__", Path(AppDirs("numba", False).user_cache_dir, own)]
    if numba.config.CACHE_DIR:
        folders.insert(0, Path(numba.config.CACHE_DIR, own))
    for count, folder in enumerate(folders, 1):
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folders[:count]
    return folders


@cache
def _stamp(source: Path) -> str:
    """A digest of a module, and of each of ours that it imports, directly or not."""
    found = [source]
    for path in found:
        found += [imported for imported in _read(path)[1] if imported not in found]
    return _digest("".join(_read(path)[0] for path in found).encode())


@cache
def _read(source: Path) -> tuple[str, list[Path]]:
    """A module's digest, and the files of ours that it imports."""
    text, imported = source.read_text("utf-8"), set()
    for module, names in _IMPORT.findall(text):
        path = _ROOT.joinpath(*module.split("."))
        if path.is_dir():
            imported |= {path / f"{name}.py" for name in ["__init__", *re.findall(r"\w+", names)]}
        else:
            imported.add(path.with_suffix(".py"))
    return _digest(text.encode()), sorted(filter(Path.is_file, imported))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:_DIGEST_LENGTH]
