"""What an agent and a worker process say to each other: msgpack, each item after its length."""

import struct
from typing import Any

import msgspec
from msgspec import Struct

from agent.core.events import Outcome
from leafward.model import Function
from leafward.secrets import Vault
from leafward.settings import Limits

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


class Get(Struct, array_like=True, tag=True):
    collection: str
    key: str


class Names(Struct, array_like=True, tag=True):
    collection: str


class Done(Struct, array_like=True, tag=True):
    outcome: Outcome


def framed(item: Any) -> bytes:
    content = msgspec.msgpack.encode(item)
    return LENGTH.pack(len(content)) + content
