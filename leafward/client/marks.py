"""One bookmark for all of a client's calls.

A reply's bookmark covers its own request's, but not those of calls that ran beside it. To keep only
the last reply's would forget their writes, so the client reads bookmarks and merges them.
"""

from base64 import urlsafe_b64decode, urlsafe_b64encode
from bisect import bisect_right
from typing import Literal, NamedTuple, Self

import msgspec

MAX_LENGTH = 4096

_Form = tuple[dict[str, dict[int, int]], bool, Literal[1]]
"""Version 1, as nodes write it: each collection's last write by origin, and `at_root`."""
_decode = msgspec.msgpack.Decoder(_Form).decode


class Marks(NamedTuple):
    """Never changed, so a call can keep the ones that it was sent with."""

    writes: dict[tuple[str, int], int]
    """By collection and origin, with the most recently learnt last."""
    at_root: bool = False
    """Whether they also stand for writes that the root is known to have."""

    @classmethod
    def parse(cls, text: str) -> Self:
        """Raises ValueError."""
        vectors, at_root, _ = _decode(urlsafe_b64decode(text))
        pairs = ((name, mark) for name, vector in vectors.items() for mark in vector.items())
        return cls({(name, origin): seq for name, (origin, seq) in pairs}, at_root)

    def text(self) -> str:
        vectors: dict[str, dict[int, int]] = {}
        for (name, origin), seq in self.writes.items():
            vectors.setdefault(name, {})[origin] = seq
        return urlsafe_b64encode(msgspec.msgpack.encode((vectors, self.at_root, 1))).decode()

    def fitting(self) -> tuple["Marks", str]:
        """The newest that fit a header, and their text.

        A node trades a full bookmark for a short one, which makes room for the rest.
        """
        if len(text := self.text()) <= MAX_LENGTH:
            return self, text
        writes = list(self.writes.items())

        def newest(count: int) -> Marks:
            return Marks(dict(writes[len(writes) - count :]), self.at_root)

        counts = range(1, len(writes))
        marks = newest(bisect_right(counts, MAX_LENGTH, key=lambda n: len(newest(n).text())))
        return marks, marks.text()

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
        for key, seq in received.writes.items():
            if seq > max(sent.writes.get(key, -1), writes.get(key, -1)):
                writes.pop(key, None)
                writes[key] = seq
        return Marks(writes, self.at_root or received.at_root)


NONE = Marks({})
