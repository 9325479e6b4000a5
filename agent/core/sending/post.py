"""What a commit has to tell the root about sent calls."""

from collections.abc import Callable

import msgspec
from msgspec import Struct

from agent.core.bookmark import GENERATION, Bookmark, Vector
from agent.core.effects import Reply
from agent.core.events import Invoke
from leafward.problems import Problem


class Sent(Struct, array_like=True, frozen=True):
    id: str
    function: str
    request: bytes
    partition: str | None = None
    delay_s: float = 0.0
    sender: str | None = None
    """A function. None for a call of `every_s`."""
    marks: dict[str, Vector] = {}
    """The sender's writes to the eventual collections that the target uses."""
    trace: str | None = None
    held_s: float = 0.0
    """For how long after it is due the root leaves it to the sender's node."""


class Report(Struct, array_like=True, frozen=True):
    """How an attempt has ended."""

    id: str
    problem: Problem | None
    marks: dict[str, Vector] = {}
    """If it succeeded: what it saw and wrote, which the root may not have yet."""


class Post(Struct, array_like=True, frozen=True):
    sent: tuple[Sent, ...] = ()
    reports: tuple[Report, ...] = ()


Attempt = Callable[[Invoke, str], None]
"""Starts a call under an id. The event's token is a function, which is given the `Reply`."""

encode = msgspec.msgpack.Encoder().encode
decode = msgspec.msgpack.Decoder(Post).decode


def bookmark_of(marks: dict[str, Vector], generation: int, *, at_root: bool = False) -> Bookmark:
    return Bookmark(marks | {GENERATION: {generation: 0}} if marks else {}, at_root)


def report_of(call_id: str, reply: Reply) -> Report:
    marks = reply.bookmark.marks if reply.bookmark and not reply.problem else {}
    return Report(call_id, reply.problem, marks)
