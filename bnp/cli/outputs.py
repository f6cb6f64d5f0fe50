"""Checks on the files that a command will write, made before it does any work."""

import os
import sys
from argparse import Namespace
from pathlib import Path
from typing import TextIO

from bnp.files.atomic import check_writable, is_stream
from bnp.plots import check_figure_path

# By their names in the parsed arguments.
_INPUTS = ("file", "given_labels", "weights", "outlier_costs", "init")
_OUTPUTS = {"output": "-o", "labels": "--labels", "plot": "--plot"}
_NOT_TEXT = (".xlsx", ".xls", ".ods", ".npy", ".npz", ".gz", ".zip", ".json", ".parquet")


def check_outputs(arguments: Namespace) -> None:
    """Each output can be written, and overwrites neither an input nor another output."""
    flags = vars(arguments)
    inputs = [flags[name] for name in _INPUTS if flags.get(name) is not None]
    taken = {_identity(path): f"the input {path}" for path in inputs if path != "-"}
    if "-" in inputs:
        taken[_identity_of_stream(sys.stdin)] = "the file on standard input"
    printed_to = _identity_of_stream(sys.stdout)
    for name, flag in _OUTPUTS.items():
        if (path := flags.get(name)) is None:
            continue
        _check_name(flag, path)
        check_writable(path)
        identity = _identity(path)
        if identity == printed_to and (flags.get("json") or not is_stream(path)):
            raise ValueError(f"{flag} {path} is standard output, which is for the result")
        if identity in taken and not is_stream(path):
            raise ValueError(f"{flag} {path} would overwrite {taken[identity]}")
        taken[identity] = f"the file of {flag}"


def _check_name(flag: str, path: str) -> None:
    if path in ("", "-"):
        raise ValueError(f"{flag} needs the name of a file")
    if flag == "--labels" and Path(path).suffix.lower() in _NOT_TEXT:
        raise ValueError(f"--labels writes text; name a .csv or .tsv file, not {path}")
    if flag == "--plot":
        check_figure_path(path)


def _identity(path: str) -> object:
    """The same for every name of a file, links included, whether or not it exists yet."""
    try:
        status = Path(path).stat()
    except OSError:
        return os.path.normcase(os.path.realpath(path))
    return status.st_dev, status.st_ino


def _identity_of_stream(stream: TextIO | None) -> object:
    try:
        status = os.fstat(stream.fileno()) if stream else None
    except (OSError, ValueError):
        return None
    return status and (status.st_dev, status.st_ino)
