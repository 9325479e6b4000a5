"""Finding the name that a cell means, after a spreadsheet or a typist has been at it."""

import re
from collections.abc import Iterable
from unicodedata import normalize


class Names:
    def __init__(self, names: Iterable[str]) -> None:
        self.all = dict.fromkeys(names)
        self._loosely: dict[str, str | None] = {}
        for name in self.all:
            key = _loose(name)
            self._loosely[key] = None if key in self._loosely else name

    def find(self, text: str) -> str | None:
        """The name itself, or else the only one that differs in case or as 7, 007 and 7.0 do."""
        return text if text in self.all else self._loosely.get(_loose(text))


def printable(text: str) -> str:
    """As a scenario takes it for a name, with room for an ending that makes it unique."""
    return " ".join(re.sub(r"[\x00-\x1f\x7f-\x9f\ufffe\uffff]", " ", text).split())[:150]


def _loose(name: str) -> str:
    name = normalize("NFKC", name).removesuffix(".")
    whole = re.fullmatch(r"'?0*(\d+)(?:[.,]0+)?", name)
    return whole[1] if whole else " ".join(name.casefold().split())
