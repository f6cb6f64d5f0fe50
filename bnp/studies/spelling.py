"""Refuse a word that is not known, and offer the nearest that is."""

import difflib
import reprlib
from collections.abc import Collection


def suggestion(word: str, known: Collection[str]) -> str:
    """A question to end a message with, or "" if nothing is near."""
    by_lower_case = {other.lower(): other for other in known}
    nearest = difflib.get_close_matches(word.strip().lower(), by_lower_case, n=1)
    return f"; did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""


def check_word(what: str, word: object, known: Collection[str]) -> None:
    if not isinstance(word, str) or word not in known:
        advice = suggestion(str(word), known) or f"; choose from {', '.join(known)}"
        raise ValueError(f"unknown {what} {reprlib.repr(word)}{advice}")
