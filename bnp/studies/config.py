"""Read a study's config, check its keys and values, and expand its lists into grids."""

import codecs
import inspect
import itertools
import math
import os
import re
import reprlib
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bnp.api.solve import solve
from bnp.files.dialect import COLUMN_LISTS, READING, SIDE_FILES, SWITCHES
from bnp.inputs import choices
from bnp.studies.folder import FORMAT_VERSION, check_version
from bnp.studies.generators import GENERATORS, defaults_of
from bnp.studies.spelling import check_word
from bnp.studies.task import BASELINE, Settings

# These come from the signature, so that a new option needs no change here.
SOLVE_DEFAULTS: Settings = {
    name: parameter.default
    for name, parameter in inspect.signature(solve).parameters.items()
    if parameter.kind is parameter.KEYWORD_ONLY
}

RULES = ("min_size", "max_size", "links")
MODEL = ("center", "metric", *RULES)
PROBLEM = ("n_clusters", "n_outliers", "trim", *MODEL, *SIDE_FILES)
PAIRS = ("must_link", "cannot_link")
REFERENCES = ("best_known", "published_seconds")
_NOT_AXES = ("name", "time_limit", *REFERENCES)
BASELINE_DEFAULTS: Settings = {"n_init": 100, "seed": 0, "threads": None}
_TOP = ("version", "title", "instances", "solver", "baseline")
_SOLVER = tuple(
    key for key in dict.fromkeys([*SOLVE_DEFAULTS, *PROBLEM]) if key not in ("callback", *PAIRS)
)

_CHOICES = {
    "center": choices.CENTERS,
    "metric": choices.METRICS,
    "method": choices.METHODS,
    "pricer": choices.PRICERS,
    "master": choices.MASTERS,
    "branching": choices.BRANCHINGS,
}
_SWITCHES = (*SWITCHES, "verbose")
_TEXTS = ("name", "file", "init", "links", "delimiter", "skip_lines", "encoding", "sheet")
_MOST_RUNS = 100_000
_MOST_BYTES = 10_000_000


@dataclass(frozen=True)
class ParameterGrid:
    """One table of a config: where it stands, and the values that each key takes."""

    place: str
    axes: dict[str, list[Any]]

    @property
    def size(self) -> int:
        return math.prod(map(len, self.axes.values()))

    def __iter__(self) -> Iterator[Settings]:
        for values in itertools.product(*self.axes.values()):
            yield dict(zip(self.axes, values, strict=True))


@dataclass(frozen=True)
class Config:
    """`source` names the config in messages, and its paths start from `folder`."""

    source: str
    folder: Path
    title: str
    instances: list[ParameterGrid]
    solvers: list[ParameterGrid]


@contextmanager
def locating_errors(place: str) -> Iterator[None]:
    """Say where in the config bad input was found."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None


def read_config(config: str | os.PathLike[str] | Mapping[str, Any]) -> Config:
    if isinstance(config, Mapping):
        return _interpret(dict(config), "the config", Path.cwd(), "Study")
    if not isinstance(config, str | os.PathLike):
        raise ValueError(f"config must be a path or a mapping, not {type(config).__name__}")
    path = Path(config)
    with locating_errors(str(path)):
        document = _parse(path)
    return _interpret(document, str(path), path.parent, path.stem)


def _parse(path: Path) -> Settings:
    try:
        with path.open("rb") as file:
            data = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise ValueError((error.strerror or str(error)).lower()) from None
    if len(data) > _MOST_BYTES:
        raise ValueError(f"a config may have at most {_MOST_BYTES:,} bytes")
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(f"line {line} is not UTF-8; save the file as UTF-8") from None
    if "\0" in text:
        raise ValueError("the file is not UTF-8 text; save it as UTF-8")
    text = re.sub(r"\r\n?", "\n", text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        lines, number = text.split("\n"), re.search(r"at line (\d+)", str(error))
        quoted = f": {lines[int(number[1]) - 1].strip()[:80]!a}" if number else ""
        raise ValueError(f"not valid TOML: {error}{quoted}") from None
    except RecursionError:
        raise ValueError("not valid TOML: it is nested too deeply") from None


def _interpret(document: Settings, source: str, folder: Path, default_title: str) -> Config:
    # The version comes first: a newer config may well have keys that are unknown here.
    if "version" in document:
        check_version(source, document["version"])
    with locating_errors(source):
        _check_keys("top", document)
        if "version" not in document:
            raise ValueError(f"begin the config with: version = {FORMAT_VERSION}")
        title = document.get("title", default_title)
        if not isinstance(title, str):
            raise ValueError(f"title must be text, not {title!r}")
        instances = _grids("instances", document.get("instances", []))
        if not instances:
            raise ValueError("there are no [[instances]]; give one, with a file or a generator")
        solvers = _grids("solver", document.get("solver", {}))
        for grid in _grids("baseline", document.get("baseline", [])):
            solvers.append(ParameterGrid(grid.place, {"method": [BASELINE]} | grid.axes))
        n_runs = sum(grid.size for grid in instances) * sum(grid.size for grid in solvers)
        if not 0 < n_runs <= _MOST_RUNS:
            raise ValueError(f"the grid has {n_runs:,} runs; a study takes 1 to {_MOST_RUNS:,}")
    return Config(source, folder, title, instances, solvers)


def _grids(kind: str, tables: object) -> list[ParameterGrid]:
    if isinstance(tables, Mapping):
        return [_grid(kind, f"[{kind}]", dict(tables))]
    if not isinstance(tables, list) or not all(isinstance(table, Mapping) for table in tables):
        raise ValueError(f"{kind} must be one or more tables, each under [[{kind}]]")
    return [_grid(kind, f"[[{kind}]] {n}", dict(table)) for n, table in enumerate(tables, 1)]


def _grid(kind: str, place: str, table: Settings) -> ParameterGrid:
    with locating_errors(place):
        table = {key: _plain(value) for key, value in table.items() if value is not None}
        axes = {key: _axis(key, value) for key, value in table.items()}
        if "file" in table and "generator" in table:
            raise ValueError("give a file or a generator, not both")
        for generator in axes.get("generator", []):
            _check_keys(kind, table | {"generator": generator})
        if "generator" not in table:
            _check_keys(kind, table)
        if kind == "instances" and not table.keys() & {"file", "generator"}:
            raise ValueError("give a file or a generator")
        for key, values in axes.items():
            if kind == "instances" and key in _NOT_AXES and len(values) > 1:
                raise ValueError(f"{key} takes one value here; give each instance its own entry")
            for value in values:
                _check_value(kind, key, value)
    return ParameterGrid(place, axes)


def _axis(key: str, value: object) -> list[Any]:
    if not isinstance(value, list):
        return [value]
    if not value:
        raise ValueError(f"{key} is an empty list, which would leave no runs")
    # A list of columns is one choice, so it takes a list of lists to make an axis.
    return [value] if key in COLUMN_LISTS and not isinstance(value[0], list) else value


def _plain(value: Any) -> Any:
    """Python's and NumPy's spellings of a value as TOML's, with 60.0 the same as 60."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value[: _MOST_RUNS + 1]]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _check_keys(kind: str, table: Settings) -> None:
    """Refuse a key that this kind of table lacks, saying where it belongs if that is known."""
    known = _known_keys(kind, table)
    homes = {key: "with generator" for name in GENERATORS for key in defaults_of(name)}
    homes |= dict.fromkeys(_SOLVER, "in [solver]")
    homes |= dict.fromkeys(("file", "generator", *PROBLEM[:2], *REFERENCES), "in [[instances]]")
    homes |= dict.fromkeys(READING, "with file, in [[instances]]")
    homes |= dict.fromkeys(PAIRS, 'in a file of lines ML i j and CL i j, as links = "FILE"')
    homes |= dict.fromkeys(_TOP[:2], "at the top, before any table")
    for key in table:
        is_misplaced = key in homes and not (
            homes[key] == "with generator" and "generator" in table
        )
        if key not in known and is_misplaced:
            raise ValueError(f"the key {key!r} belongs {homes[key]}")
        check_word("key", key, known)


def _check_value(kind: str, key: str, value: object) -> None:
    """Check the words and switches. Numbers are checked by what uses them."""
    shown = reprlib.repr(value)
    if key in _CHOICES:
        check_word(key, value, (BASELINE,) if kind == "baseline" else _CHOICES[key])
    elif key in COLUMN_LISTS:
        names = value if isinstance(value, list) else [value]
        if not all(type(name) in (str, int) for name in names):
            raise ValueError(f"{key} must be column names or numbers from 1, not {shown}")
    elif key in _SWITCHES and not isinstance(value, bool):
        raise ValueError(f"{key} must be true or false, not {shown}")
    elif key in _TEXTS and not (isinstance(value, str) and value):
        raise ValueError(f"{key} must be some text in quotes, not {shown}")
    elif key in SIDE_FILES and type(value) not in (str, int):
        raise ValueError(f"{key} must name a column or a file, not {shown}")
    elif not isinstance(value, str | int | float):
        raise ValueError(f"{key} must be a single value or a flat list of them, not {shown}")


def _known_keys(kind: str, table: Settings) -> tuple[str, ...]:
    if kind != "instances":
        return {"top": _TOP, "solver": _SOLVER, "baseline": ("method", *BASELINE_DEFAULTS)}[kind]
    shared = ("file", "generator", *PROBLEM[:3], *MODEL, *_NOT_AXES)
    if "generator" not in table:
        return (*shared, *READING)
    check_word("generator", table["generator"], GENERATORS)
    return (*shared, *defaults_of(table["generator"]))
