"""The version that configs, records and study folders carry."""

import reprlib

FORMAT_VERSION = 1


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
