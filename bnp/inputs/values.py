"""Checks on single arguments. Each failure is a `ValueError` that names the argument."""

import math
import numbers
import reprlib
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

Seed: TypeAlias = "int | np.random.Generator | np.random.RandomState | None"
_SEEDS = 2**31 - 1


def as_number(name: str, value: Any, *, below: float = math.inf) -> float:
    """A finite number from 0 up to, but not including, `below`."""
    if not _is_real(value):
        raise ValueError(f"{name} must be a number, not {reprlib.repr(value)}")
    if not 0 <= value < below or int(value).bit_length() > 1023:
        limit = "finite" if below == math.inf else f"below {below:g}"
        raise ValueError(f"{name} must be at least 0 and {limit}, not {value}")
    return float(value)


def as_whole_number(name: str, value: Any, *, least: int = 0) -> int:
    if not _is_real(value) or not -math.inf < value < math.inf or value % 1 != 0:
        raise ValueError(f"{name} must be a whole number, not {reprlib.repr(value)}")
    whole = math.floor(value)
    if whole < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return whole


def _is_real(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}, not {reprlib.repr(value)}")


def as_seed(name: str, value: Seed) -> int:
    if isinstance(value, np.random.RandomState):
        return int(value.randint(_SEEDS))
    if value is None or isinstance(value, np.random.Generator):
        return int(np.random.default_rng(value).integers(_SEEDS))
    return as_whole_number(name, value)
