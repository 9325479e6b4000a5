"""A bookmark, as a client holds it.

A reply's bookmark covers its own request's, but not those of calls that ran beside it. To keep only
the last reply's would forget their writes, so the client reads bookmarks and merges them.
"""

from base64 import urlsafe_b64decode, urlsafe_b64encode
from bisect import bisect_right
from collections.abc import Callable
from typing import Literal, NamedTuple, Self

import msgspec

FULL_LENGTH = 4096
MAX_LENGTH = 7800
"""The most that a node takes, which leaves a partition's marks room on top of a full bookmark."""
GENERATION = ""
"""In place of a collection, once a tree has been recovered: its one origin is the generation."""

Writes = dict[tuple[str, int], int]
_Form = tuple[dict[str, dict[int, int]], bool, Literal[1]]
"""Version 1, as nodes write it: each collection's last write by origin, and `at_root`."""
_decode = msgspec.msgpack.Decoder(_Form).decode


class Marks(NamedTuple):
    """Never changed, so a call can keep the ones that it was sent with."""

    writes: Writes
    """By collection and origin, with the most recently learnt last."""
    at_root: bool = False
    """Whether they also stand for writes that the root is known to have."""

    @classmethod
    def parse(cls, text: str) -> Self:
        """Raises ValueError."""
        vectors, at_root, _ = _decode(urlsafe_b64decode(text))
        pairs = ((name, mark) for name, vector in vectors.items() for mark in vector.items())
        return cls({(name, origin): seq for name, (origin, seq) in pairs}, at_root)

    @property
    def generation(self) -> Writes:
        return {key: seq for key, seq in self.writes.items() if key[0] == GENERATION}

    def text(self) -> str:
        vectors: dict[str, dict[int, int]] = {}
        for (name, origin), seq in self.writes.items():
            vectors.setdefault(name, {})[origin] = seq
        return urlsafe_b64encode(msgspec.msgpack.encode((vectors, self.at_root, 1))).decode()

    def fitting(self, length: int) -> tuple["Marks", str]:
        """The newest that fit a header, and their text.

        A node trades a full bookmark for a short one, which makes room for the rest.
        """
        if len(text := self.text()) <= length:
            return self, text
        writes = list(self.writes.items())

        def newest(count: int) -> Marks:
            return Marks(dict(writes[len(writes) - count :]), self.at_root)

        counts = range(1, len(writes))
        marks = newest(bisect_right(counts, length, key=lambda n: len(newest(n).text())))
        return marks, marks.text()

    def only(self, wanted: Callable[[str], bool]) -> "Marks":
        """Those of some collections."""
        return Marks({key: seq for key, seq in self.writes.items() if wanted(key[0])})

    def after(self, sent: "Marks", received: "Marks") -> "Marks":
        """These, changed as one call changed its own from `sent` to `received`.

        What it left out has been traded or superseded. What it merely handed back is no news, and
        must not return if another call has since found it lost.
        """
        writes = {
            key: seq
            for key, seq in self.writes.items()
            if key in received.writes or seq > sent.writes.get(key, -1)
        }
        news = {
            key: seq
            for key, seq in received.writes.items()
            if seq > max(sent.writes.get(key, -1), writes.get(key, -1))
        }
        if news:
            for key, seq in (news | received.generation).items():
                writes.pop(key, None)
                writes[key] = seq
        return Marks(writes, self.at_root or received.at_root)


NONE = Marks({})


def joined(*groups: Marks) -> Marks:
    """The least marks that cover all of these, with the last group's as the newest."""
    writes: Writes = {}
    for group in groups:
        for key, seq in group.writes.items():
            writes[key] = max(seq, writes.pop(key, seq))
    if len({bool(group.generation) for group in groups if group.writes}) > 1:
        # The first generation goes without saying, and its marks must not pass for a later one's.
        writes[GENERATION, 0] = 0
    return Marks(writes, any(group.at_root for group in groups))
