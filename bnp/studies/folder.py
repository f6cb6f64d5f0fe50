"""A study's folder: the list of its runs, a record of each, a lock, and the format version."""

import json
import logging
import os
import re
import reprlib
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

from bnp.files.atomic import replacing, write_text
from bnp.studies.task import Dataset, Record, Settings

_RECORD_FIELDS = {"run", "options", "result", "stats", "versions", "machine"}
_ENTRY_FIELDS = {"run", "instance", "solver", "checksum", "n_clusters", "n_outliers"}
_DRAFT = re.compile(r"\.[0-9a-f]{12}\.tmp\.(json|csv|npy)")
# These grow with the data, and no table needs them.
_BULKY = ("labels", "centers", "medoids")
# Configs, records and study folders all carry this version.
FORMAT_VERSION = 1


class Folder:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.index = self.path / "study.json"
        self.results = self.path / "results.csv"
        self._records, self._data = self.path / "runs", self.path / "data"

    def check(self) -> None:
        """Refuse a folder where a study would write over something else."""
        if self.path.exists() and not self.path.is_dir():
            raise ValueError(f"{self.path} is a file, not a folder")
        if self.index.exists():
            self.read_index()
        elif self.results.exists():
            raise ValueError(f"{self.path} has a results.csv of its own; choose another folder")

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Be the folder's only writer. The system lifts the lock however this process ends."""
        try:
            self._records.mkdir(parents=True, exist_ok=True)
            (self.path / ".lock").touch()
        except OSError as error:
            raise ValueError(f"cannot write to {self.path}: {error.strerror}") from None
        # SQLite's is the standard library's one lock that works on every system.
        with closing(sqlite3.connect(self.path / ".lock", timeout=1)) as lock:
            try:
                lock.execute("PRAGMA journal_mode = OFF")
                lock.execute("BEGIN EXCLUSIVE")
            except sqlite3.DatabaseError as error:
                if error.sqlite_errorname == "SQLITE_BUSY":
                    raise ValueError(f"another study is running in {self.path}") from None
                logging.getLogger("bnp").warning("%s cannot be locked: %s", self.path, error)
            else:
                self._remove_drafts()
            yield

    def write_index(self, title: str, entries: Sequence[Settings]) -> None:
        _write_json(self.index, {"title": title, "runs": entries}, indent=1)

    def read_index(self) -> tuple[str, list[Settings]]:
        """The study's title, and a description of each of its runs."""
        if not self.index.is_file():
            raise ValueError(f"{self.path} holds no study; make one with bnp run CONFIG --out DIR")
        match _read_json(self.index):
            case {"title": str(title), "runs": list(entries)} if all(map(_is_entry, entries)):
                return title, entries
        raise ValueError(f"{self.index} is damaged, or is not from bnp run")

    def write_record(self, record: Record) -> Record:
        """Save the record, and return it as `read_record` would."""
        _write_json(self._records / f"{record['run']}.json", record)
        return _without_bulk(record)

    def read_record(self, run: str) -> Record | None:
        """The record without its arrays, or None if it is missing or damaged."""
        path = self._records / f"{run}.json"
        if not path.exists():
            return None
        record = _read_json(path)
        match record:
            case {"result": {"status": str()}, "stats": {}, "options": {}} if (
                record.keys() >= _RECORD_FIELDS and record["run"] == run
            ):
                return _without_bulk(record)
        logging.getLogger("bnp").warning("%s is damaged, so its run counts as not done.", path)
        return None

    def keep_points(self, dataset: Dataset) -> None:
        """Save generated points, without which the labels in the records would be of no use."""
        path = self._data / f"{dataset.checksum}.npy"
        if not path.exists():
            self._data.mkdir(exist_ok=True)
            with replacing(path) as draft:
                np.save(draft, dataset.X)

    def _remove_drafts(self) -> None:
        for folder in self.path, self._records, self._data:
            for path in folder.glob(".*"):
                if _DRAFT.fullmatch(path.name):
                    path.unlink()


def _is_entry(entry: object) -> bool:
    return isinstance(entry, dict) and entry.keys() >= _ENTRY_FIELDS


def _without_bulk(record: Record) -> Record:
    result = {key: value for key, value in record["result"].items() if key not in _BULKY}
    return record | {"result": result}


def _write_json(path: Path, content: Settings, indent: int | None = None) -> None:
    document = {"format_version": FORMAT_VERSION} | content
    write_text(path, json.dumps(document, default=lambda array: array.tolist(), indent=indent))


def _read_json(path: Path) -> Settings:
    """The document, which is empty if it is not one of ours."""
    try:
        document = json.loads(path.read_bytes())
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    except ValueError:
        return {}
    if not isinstance(document, dict) or "format_version" not in document:
        return {}
    check_version(str(path), document["format_version"])
    return document


def check_version(what: str, version: object) -> None:
    if type(version) is not int or version < 1:
        raise ValueError(
            f"{what} has the unknown format version {reprlib.repr(version)}; "
            f"this bnp reads version {FORMAT_VERSION}, written as a whole number without quotes"
        )
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{what} has format version {version}, but this bnp reads only version "
            f"{FORMAT_VERSION}; upgrade bnp"
        )
