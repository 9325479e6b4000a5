"""What a client has seen and written, as the opaque text of `Leafward-Bookmark`."""

import binascii
from base64 import urlsafe_b64decode
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

FULL_LENGTH = 4096
"""A bookmark that has grown to this is traded for a short one."""
MAX_LENGTH = 7800
"""What one more reply, or a partition, may take it to. A header has room for 8 KB."""
GENERATION = ""
"""In place of a collection, once a tree has been recovered: its one origin is the generation."""

Count = Annotated[int, Meta(ge=0, lt=2**62)]
Vector = dict[Count, Count]
"""The last write from each origin. For a strong collection those are its era and its authors."""


class Bookmark(Struct, frozen=True, array_like=True):
    marks: dict[str, Vector]
    """By collection."""
    at_root: bool = False
    """Whether it also stands for marks that did not fit, which the root is known to have."""
    version: Literal[1] = 1


_URL_SAFE = bytes.maketrans(b"+/", b"-_")
_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Bookmark).decode


def encode(bookmark: Bookmark) -> str:
    return binascii.b2a_base64(_encode(bookmark), newline=False).translate(_URL_SAFE).decode()


def decode(text: str) -> Bookmark:
    """Raises ValueError for anything that `encode` did not make."""
    if len(text) > MAX_LENGTH:
        raise ValueError(f"a bookmark is at most {MAX_LENGTH} characters")
    try:
        return _decode(urlsafe_b64decode(text))
    except (binascii.Error, msgspec.DecodeError, ValueError, RecursionError) as error:
        raise ValueError("not a bookmark: send back a reply's header unchanged") from error


def generation_of(bookmark: Bookmark) -> int:
    """0 before a tree's first recovery, and -1 for a bookmark that was merged from several."""
    generations = bookmark.marks.get(GENERATION) or (0,)
    return next(iter(generations)) if len(generations) == 1 else -1


def fitting(bookmark: Bookmark) -> Bookmark:
    """Halves long vectors, oldest marks first, until it fits. The root's word stands for those."""
    while len(encode(bookmark)) > MAX_LENGTH:
        longest = max(bookmark.marks, key=lambda name: len(bookmark.marks[name]))
        marks = list(bookmark.marks[longest].items())
        if len(marks) <= 2:
            break
        bookmark = Bookmark(bookmark.marks | {longest: dict(marks[len(marks) // 2 :])}, True)
    return bookmark


def join(one: Vector, other: Vector) -> Vector:
    """The least vector that covers both."""
    return one | {origin: seq for origin, seq in other.items() if seq > one.get(origin, -1)}
