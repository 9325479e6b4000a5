"""What is wrong with a scenario and where, and the words that say so."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Self

Place = tuple[str | int, ...]
"""The keys and list positions that lead from the top of a document to a value."""


class Mistake(Exception):
    """Raised where a value is wrong. Each level that it passes adds its step to the place."""

    def __init__(self, message: str, *place: str | int) -> None:
        self.message = message
        self.place: Place = place

    def under(self, step: str | int) -> Self:
        self.place = (step, *self.place)
        return self

    def __str__(self) -> str:
        path = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in self.place)
        return f"{path.removeprefix('.')}: {self.message}" if path else self.message


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of `known`, or else lists some."""
    by_folded = {name.casefold(): name for name in known}
    if close := get_close_matches(word.casefold(), by_folded, n=1):
        return f"Did you mean {by_folded[close[0]]!r}?"
    return f"Choose from: {listed(by_folded.values(), 16)}." if by_folded else "There are none."


def listed(names: Iterable[str], most: int = 6) -> str:
    every = list(names)
    more = f" and {len(every) - most} more" if len(every) > most else ""
    return ", ".join(every[:most]) + more


def shown(value: object) -> str:
    """A value as a message quotes it."""
    if isinstance(value, dict):
        return "a mapping"
    if isinstance(value, list | tuple | set):
        return "a list"
    if value is None or value == "":
        return "nothing"
    if isinstance(value, int) and value.bit_length() > 200:
        return "a huge number"
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."
