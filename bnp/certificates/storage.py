"""`Result.save` and `bnp.load`."""

import json
import os
from base64 import b64encode
from collections import Counter
from dataclasses import asdict
from typing import Any

import numpy as np

from bnp.certificates.entries import Entry
from bnp.certificates.record import FORMAT_VERSION, Record
from bnp.certificates.schema import read_certificate, read_statement
from bnp.files import source
from bnp.files.atomic import check_writable, write_text
from bnp.files.source import check_size
from bnp.result import Result, Stats, Status
from pricing.kernels import Ints

# The fields that `--json` prints have not changed since the first version.
_OUTPUT_VERSION = 1


def save(result: Result, path: str | os.PathLike[str], **about_input: Any) -> None:
    """Write a result. The command adds what it knows of the input as further fields."""
    check_writable(path)
    others = other_fields(result) | about_input
    own = result_fields(result, others.get("dropped_rows", ()))
    own["stats"] = others.pop("stats", {}) | own["stats"]
    # The certificate is the bulk of the file, so it goes last.
    others = dict(sorted(others.items(), key=lambda field: field[0] == "certificate"))
    text = as_json(own | others)
    check_size(os.fspath(path), bytes=len(text) + 1)  # or it could not be loaded
    write_text(path, text)


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result that `Result.save`, `bnp solve -o` or `bnp solve --json` wrote.

    Nothing in it is checked but its form; `bnp.verify` does the rest. Rows that the command
    dropped from its input are left out, and the others are counted without them.

    Raises
    ------
    ValueError
        If the file is unreadable, malformed or of a later format.
    """
    name, data = source.load(os.fspath(path))
    try:
        return _read_result(Entry(_parse(data)))
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def as_json(fields: dict[str, Any]) -> str:
    document = {"format_version": _OUTPUT_VERSION, **fields}
    return json.dumps(document, default=_plain, allow_nan=False)


def result_fields(result: Result, dropped_rows: Any) -> dict[str, Any]:
    """A result's own fields, by rows of the input. A dropped row has the label None."""
    fields = asdict(result)
    if len(dropped_rows):
        labels = np.full(len(result.labels) + len(dropped_rows), None)
        rows = np.delete(np.arange(len(labels)), dropped_rows)
        labels[rows] = result.labels
        medoids = None if result.medoids is None else rows[result.medoids]
        fields |= {"labels": labels, "outliers": rows[result.outliers], "medoids": medoids}
    return fields


def other_fields(result: Result) -> dict[str, Any]:
    """All that a result's file holds besides its own fields."""
    record = vars(result).get("_record")
    fields = record.fields() if isinstance(record, Record) else dict(record or {})
    if vars(result).get("_points") is None:  # it was loaded, and the file had all of them
        return fields
    numbered = [str(axis + 1) for axis in range(result.centers.shape[1])]
    columns = list(vars(result).get("_names") or numbered)
    return {"columns": columns, "dropped_rows": [], "scaling": None, "notices": []} | fields


def _plain(value: Any) -> object:
    return b64encode(value).decode() if isinstance(value, bytes) else value.tolist()


def _parse(data: bytes) -> object:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(mapping := dict(pairs)) < len(pairs):  # readers differ on which one counts
            ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
            raise ValueError(f"the field {key[:40]!r} is given twice")
        return mapping

    # Code pages agree on all but names.
    text = data.decode(json.detect_encoding(data), errors="replace").rstrip("\x1a")
    if not text.strip():
        raise ValueError("the file is empty")
    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        raise ValueError(f"not JSON, or cut short ({error})") from None
    except RecursionError:
        raise ValueError("the JSON is nested too deeply to be a result") from None


def _read_result(file: Entry) -> Result:
    if not {"format_version", "labels"} <= file.mapping().keys():
        raise ValueError("not a result of bnp solve, which has a format_version and labels")
    if (version := file["format_version"].whole(least=1)) > FORMAT_VERSION:
        raise ValueError(f"format_version {version} needs a later release of bnp")
    file.get("problem").optional(read_statement)
    file.get("certificate").optional(read_certificate)

    labels, rows = _read_labels(file["labels"], file.get("dropped_rows", []).wholes())

    def among_points(entry: Entry) -> Ints:
        if rows is None:
            return entry.wholes()
        if not np.isin(entry.wholes(), rows).all():
            entry.refuse("rows that have a label")
        return np.searchsorted(rows, entry.wholes())

    own: dict[str, Any] = {
        "status": Status(file["status"].choice(list(Status))),
        **{name: file[name].number() for name in ("objective", "lower_bound", "gap")},
        "labels": labels,
        "centers": file["centers"].matrix(),
        "outliers": among_points(file["outliers"]),
        "medoids": file["medoids"].optional(among_points),
        "ranges": file["ranges"].optional(Entry.matrix),
        "message": file.get("message", "").text(),
    }
    # `stats` stays among the others, since a later release may have added to it.
    others = {key: file.value[key] for key in file.value if key not in own}
    if rows is not None:
        others["dropped_rows"] = file["dropped_rows"].wholes()
    return Result(**own, stats=_read_stats(file["stats"]), _record=others)


def _read_labels(entry: Entry, dropped_rows: Ints) -> tuple[Ints, Ints | None]:
    """The points' labels, and their rows if any were dropped."""
    if not len(dropped_rows) or not isinstance(entry.value, list):
        return entry.wholes(), None
    is_dropped = np.array([label is None for label in entry.value], dtype=np.bool_)
    if not np.array_equal(np.flatnonzero(is_dropped), dropped_rows):
        raise ValueError("dropped_rows must be the rows whose label is null")
    filled = Entry([0 if label is None else label for label in entry.value], entry.place)
    return filled.wholes()[~is_dropped], np.flatnonzero(~is_dropped)


def _read_stats(stats: Entry) -> Stats:
    times = "seconds", "compile_seconds", "master_seconds", "pricing_seconds"
    history = [[n.number() for n in row.items(3)] for row in stats.get("history", []).items()]
    fields: dict[str, Any] = {
        "method": stats["method"].text(),
        **{name: stats[name].optional(Entry.text) for name in ("master", "pricer")},
        **{name: stats[name].number() for name in times},
        **{name: stats[name].whole() for name in ("nodes", "depth", "rounds", "exact_pricings")},
        # The first release wrote none of these.
        "columns": stats.get("columns", 0).whole(),
        "root_bound": stats.get("root_bound").optional(Entry.number),
        "history": tuple(map(tuple, history)),
    }
    return Stats(**fields)
