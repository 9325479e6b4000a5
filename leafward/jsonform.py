"""Values as JSON, which has no sets, no bytes, and no keys but strings."""

import json
from base64 import b64encode
from typing import Any

import msgspec

from leafward.values import unpack


def to_json(packed: bytes) -> bytes:
    """Raises ValueError for an integer with more digits than Python will print."""
    try:
        return _encode_json(_decode_plain(packed))
    except (TypeError, ValueError):
        return _encode_json(jsonable(unpack(packed)))


def jsonable(value: Any) -> Any:
    """Sets become sorted arrays, and keys that JSON has no place for become their JSON text."""
    if isinstance(value, dict):
        return {_key(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, set | frozenset):
        return sorted(value, key=_member_order)
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if value is None or isinstance(value, str | bytes | int | float):
        return value
    return str(value)


def _key(key: Any) -> str:
    if isinstance(key, bytes):
        return b64encode(key).decode()
    return key if isinstance(key, str) else json.dumps(jsonable(key), default=_key)


def _member_order(member: Any) -> tuple[int, Any]:
    if isinstance(member, int | float):
        return 0, member
    return (1, member) if isinstance(member, str) else (2, repr(member))


def _no_extension(code: int, data: memoryview) -> Any:
    raise ValueError("a set or a large integer, which `unpack` knows")


_decode_plain = msgspec.msgpack.Decoder(ext_hook=_no_extension).decode
_encode_json = msgspec.json.Encoder().encode
