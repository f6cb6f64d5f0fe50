"""The keys that each table of a config may have, and the values that they take."""

import inspect
import reprlib

from bnp.api.solve import solve
from bnp.files.dialect import COLUMN_LISTS, READING, SIDE_FILES, SWITCHES
from bnp.inputs import choices
from bnp.studies.planning.generators import GENERATORS, defaults_of
from bnp.studies.planning.spelling import check_word
from bnp.studies.task import BASELINE, Settings

# These come from the signature, so that a new option needs no change here.
SOLVE_DEFAULTS: Settings = {
    name: parameter.default
    for name, parameter in inspect.signature(solve).parameters.items()
    if parameter.kind is parameter.KEYWORD_ONLY
}

PROBLEM = ("n_clusters", "n_outliers", "trim", "center", "weights", "outlier_costs")
REFERENCES = ("best_known", "published_seconds")
NOT_AXES = ("name", "time_limit", *REFERENCES)
BASELINE_DEFAULTS: Settings = {"n_init": 100, "seed": 0, "threads": None}
TOP = ("version", "title", "instances", "solver", "baseline")
SOLVER = tuple(key for key in dict.fromkeys([*SOLVE_DEFAULTS, *PROBLEM]) if key != "callback")

_CHOICES = {
    "center": choices.CENTERS,
    "method": choices.METHODS,
    "pricer": choices.PRICERS,
    "master": choices.MASTERS,
    "branching": choices.BRANCHINGS,
}
_SWITCHES = (*SWITCHES, "verbose")
_TEXTS = ("name", "file", "init", "delimiter", "skip_lines", "encoding", "sheet")


def check_keys(kind: str, table: Settings) -> None:
    """Refuse a key that this kind of table lacks, saying where it belongs if that is known."""
    known = _known_keys(kind, table)
    homes = {key: "with generator" for name in GENERATORS for key in defaults_of(name)}
    homes |= dict.fromkeys(SOLVER, "in [solver]")
    homes |= dict.fromkeys(("file", "generator", *PROBLEM[:2], *REFERENCES), "in [[instances]]")
    homes |= dict.fromkeys(READING, "with file, in [[instances]]")
    homes |= dict.fromkeys(TOP[:2], "at the top, before any table")
    for key in table:
        is_misplaced = key in homes and not (
            homes[key] == "with generator" and "generator" in table
        )
        if key not in known and is_misplaced:
            raise ValueError(f"the key {key!r} belongs {homes[key]}")
        check_word("key", key, known)


def check_value(kind: str, key: str, value: object) -> None:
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
        return {"top": TOP, "solver": SOLVER, "baseline": ("method", *BASELINE_DEFAULTS)}[kind]
    shared = ("file", "generator", *PROBLEM[:4], *NOT_AXES)
    if "generator" not in table:
        return (*shared, *READING)
    check_word("generator", table["generator"], GENERATORS)
    return (*shared, *defaults_of(table["generator"]))
