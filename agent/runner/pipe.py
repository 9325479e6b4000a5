"""What an agent and a worker process say to each other: msgpack, each item after its length."""

import struct
from typing import Any, Literal

import msgspec
from msgspec import Struct

from agent.core.events import Outcome
from leafward.model import Function
from leafward.secrets import Vault
from leafward.settings import Limits
from leafward.spans import Span

LENGTH = struct.Struct("!I")


class Setup(Struct, array_like=True):
    """The agent's first word. The worker answers None, or why the code does not import."""

    node: str
    log_format: str
    folder: str
    function: Function
    limits: Limits
    secrets: Vault


class Task(Struct, array_like=True):
    function: Function
    payload: bytes
    strong: dict[str, bool]
    """By collection."""
    left_s: float
    trace: str | None
    partition: str | None
    call: int | str


class Look(Struct, array_like=True, tag=True):
    """A call of a view's method. The agent answers with its result."""

    collection: str
    method: Literal["get", "get_each", "is_set", "count"]
    arguments: tuple[Any, ...]


class Names(Struct, array_like=True, tag=True):
    collection: str
    span: Span
    reverse: bool
    limit: int


class Done(Struct, array_like=True, tag=True):
    outcome: Outcome


def framed(item: Any) -> bytes:
    content = msgspec.msgpack.encode(item)
    return LENGTH.pack(len(content)) + content
