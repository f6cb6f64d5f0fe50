"""Which columns hold the latitude and the longitude, and whether they are in degrees."""

import math
import re
from collections.abc import Sequence

import numpy as np

from bnp.wording import listed
from pricing.kernels import Floats

_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_UNIT = "(d|dd|deg|degs|degrees|rad)?"
_AXES = (
    re.compile(rf"lat[is]?{_UNIT}|.*latt?itud.*|breite(ngrad)?", re.IGNORECASE),
    re.compile(rf"(lon|lng|long)[is]?{_UNIT}|.*longt?itud.*|laenge(ngrad)?", re.IGNORECASE),
)


def globe_columns(names: Sequence[str]) -> tuple[list[int], list[str]]:
    """The places of the latitude and the longitude, as far as their names tell, and notes."""
    latitudes, longitudes = (
        [n for n, name in enumerate(names) if any(map(axis.fullmatch, _WORD.findall(name)))]
        for axis in _AXES
    )
    if len(names) == 2 and not latitudes + longitudes:  # such as declat and declon
        latitudes, longitudes = (
            [n for n, name in enumerate(names) if re.search(part, name, re.IGNORECASE)]
            for part in ("lat", "lon|lng")
        )
        latitudes, longitudes = (latitudes, longitudes) if latitudes and longitudes else ([], [])
    if len(names) == 2 and latitudes != longitudes and len(latitudes) < 2 > len(longitudes):
        is_swapped = latitudes == [1] or longitudes == [0]
        note = f"took column {names[1]} for the latitude and {names[0]} for the longitude"
        return ([1, 0], [note]) if is_swapped else ([0, 1], [])
    if len(names) == 2 and not all(name.isdecimal() for name in names):
        guess = f"took column {names[0]} for the latitude and {names[1]} for the longitude"
        return [0, 1], [f"{guess}, by their order alone; if that is wrong, name them lon and lat"]
    if len(latitudes) == len(longitudes) == 1 and latitudes != longitudes:
        columns = latitudes + longitudes
        others = listed([name for n, name in enumerate(names) if n not in columns])
        used = " and ".join(names[n] for n in columns)
        return columns, [f"left out column {others}, since haversine takes only {used}"]
    return list(range(len(names))), []


def note_on_units(degrees: Floats) -> list[str]:
    """In degrees, all such places would lie in the sea off West Africa. Radians are not whole."""
    if (np.abs(degrees) <= [math.pi / 2, 2 * math.pi]).all() and (degrees % 1).any():
        return [
            "the coordinates look like radians, which scikit-learn expects, but haversine takes "
            "degrees here; if they are radians, multiply them by 180/π"
        ]
    return []
