"""Writing a dump of one collection: JSON Lines, a header and then a key a line.

What JSON cannot say is an object with one member, whose name starts with `$`. docs/operating.md
lists them, and `deploy.operate.operations.dumpfile` reads them.
"""

import json
from base64 import b64encode
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from math import isfinite
from typing import Any

from leafward.values import pack, unpack

FORMAT = "leafward-dump"
VERSION = 1
_EXACT = 2**53
"""Tools that read JSON numbers as doubles keep integers up to here."""


def lines(collection: str, contents: Mapping[str, bytes]) -> Iterator[str]:
    at = datetime.now(UTC).isoformat(timespec="seconds")
    header = {"format": FORMAT, "version": VERSION, "collection": collection}
    yield _line(header | {"keys": len(contents), "at": at})
    for key in sorted(contents):
        yield _line({"key": key, "value": to_json(unpack(contents[key]))})


def to_json(value: Any) -> Any:
    match value:
        case None | bool() | str():
            return value
        case int():
            return value if abs(value) <= _EXACT else {"$int": _digits(value)}
        case float():
            return value if isfinite(value) else {"$float": str(value)}
        case bytes():
            return {"$bytes": b64encode(value).decode()}
        case set() | frozenset():
            return {"$set": [to_json(member) for member in sorted(value, key=pack)]}
        case dict() if all(isinstance(key, str) and key[:1] != "$" for key in value):
            return {key: to_json(item) for key, item in value.items()}
        case dict():
            return {"$map": [[to_json(key), to_json(item)] for key, item in value.items()]}
        case list() | tuple():
            return [to_json(item) for item in value]
    return {"$msgpack": b64encode(pack(value)).decode()}


def _digits(number: int) -> str:
    """Python refuses to convert thousands of decimal digits."""
    return str(number) if number.bit_length() < 2000 else hex(number)


def _line(document: dict[str, Any]) -> str:
    return json.dumps(document, ensure_ascii=False, allow_nan=False) + "\n"
