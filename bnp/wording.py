"""Counts, lists and users' text, as messages and reports show them."""

from collections.abc import Sequence


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def listed(items: Sequence[object], most: int = 8) -> str:
    rest = f" and {len(items) - most:,} more" * (len(items) > most)
    return ", ".join(map(str, items[:most])) + rest


def printable(text: str) -> str:
    """Without the line breaks and escape codes that would upset a terminal or a table."""
    return "".join(letter if letter.isprintable() else " " for letter in text)
