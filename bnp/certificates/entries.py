"""Values from a JSON file that nobody vouches for. Each fault names its place in the file."""

import json
import math
from base64 import b64decode
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NoReturn, TypeVar

import numpy as np
from numpy.typing import NDArray

from pricing.kernels import Floats, Ints

_Value = TypeVar("_Value")
_LARGEST_WHOLE = 2**53
_LONGEST_SHOWN = 40


@dataclass(frozen=True)
class Entry:
    """A value, and where it stands, such as `certificate.leaves[3].duals`."""

    value: Any
    place: str = ""

    def __getitem__(self, key: str) -> "Entry":
        entry = self.get(key)
        if key not in self.value:
            raise ValueError(f"{entry.place} is missing")
        return entry

    def get(self, key: str, default: object = None) -> "Entry":
        return Entry(self.mapping().get(key, default), f"{self.place}.{key}".lstrip("."))

    def optional(self, read: Callable[["Entry"], _Value]) -> _Value | None:
        return None if self.value is None else read(self)

    def mapping(self) -> dict[str, Any]:
        return self.value if isinstance(self.value, dict) else self.refuse("an object")

    def items(self, length: int | None = None) -> list["Entry"]:
        if not isinstance(self.value, list | tuple) or length not in (None, len(self.value)):
            self.refuse("a list" if length is None else f"a list of {length} values")
        return [Entry(value, f"{self.place}[{n}]") for n, value in enumerate(self.value)]

    def text(self) -> str:
        return self.value if isinstance(self.value, str) else self.refuse("text")

    def choice(self, choices: Sequence[str]) -> str:
        return self.value if self.value in choices else self.refuse(f"one of {', '.join(choices)}")

    def flag(self) -> bool:
        return self.value if isinstance(self.value, bool) else self.refuse("true or false")

    def number(self, least: float = -math.inf, below: float = math.inf) -> float:
        if isinstance(self.value, int | float) and not isinstance(self.value, bool):
            with suppress(OverflowError):
                if math.isfinite(self.value) and least <= self.value < below:
                    return float(self.value)
        limits = f" from {least:g}" * (least > -math.inf) + f" below {below:g}" * (below < math.inf)
        return self.refuse(f"a finite number{limits}")

    def whole(self, least: int = 1 - _LARGEST_WHOLE) -> int:
        with suppress(ValueError):
            if (number := self.number(least, _LARGEST_WHOLE)).is_integer():
                return int(number)
        return self.refuse("a whole number" + f" from {least}" * (least >= 0))

    def numbers(self) -> Floats:
        if isinstance(self.value, np.ndarray):  # it has not been through a file
            return self.value
        if isinstance(self.value, list | tuple) and set(map(type, self.value)) <= {int, float}:
            with suppress(OverflowError):
                if np.isfinite(array := np.array(self.value, dtype=np.float64)).all():
                    return array
        return np.array([item.number() for item in self.items()])  # slow, but names the fault

    def wholes(self) -> Ints:
        array = self.numbers()
        if (is_bad := (array % 1 != 0) | (np.abs(array) >= _LARGEST_WHOLE)).any():
            Entry(self.value[is_bad.argmax()], f"{self.place}[{is_bad.argmax()}]").whole()
        return array.astype(np.int64)

    def packed(self, kind: str, length: int | None = None) -> NDArray[Any]:
        """An array from its bytes, which a file holds in Base64."""
        with suppress(ValueError):
            data = (
                self.value
                if isinstance(self.value, bytes)
                else b64decode(self.text(), validate=True)
            )
            array = np.frombuffer(data, kind).astype(np.dtype(kind).newbyteorder("="))
            if length in (None, len(array)) and np.isfinite(array).all():
                return array
        count = "" if length is None else f"{length:,} "
        return self.refuse(f"{count}finite numbers of type {np.dtype(kind).name} in Base64")

    def matrix(self) -> Floats:
        rows = [row.numbers() for row in self.items()]
        if len({len(row) for row in rows}) > 1:
            self.refuse("rows of equal length")
        return np.array(rows) if rows else np.zeros((0, 0))

    def refuse(self, wanted: str) -> NoReturn:
        if isinstance(self.value, list | dict):
            shown = "this list" if isinstance(self.value, list) else "this object"
        else:
            shown = json.dumps(
                self.value[:_LONGEST_SHOWN] if isinstance(self.value, str | bytes) else self.value,
                default=str,
            )
        shown = shown[:_LONGEST_SHOWN] + "..." * (len(shown) > _LONGEST_SHOWN)
        raise ValueError(f"{self.place or 'the file'} must be {wanted}, not {shown}")
