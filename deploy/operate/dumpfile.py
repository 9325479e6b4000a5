"""The file that `dump` writes and `restore` reads: JSON Lines, a header and then a key a line.

What JSON cannot say is an object with one member, whose name starts with `$`. docs/operating.md
lists them.
"""

import json
from base64 import b64decode, b64encode
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from math import isfinite
from pathlib import Path
from typing import Any, NamedTuple

from leafward.errors import InputError
from leafward.scenario.text import read_text
from leafward.values import pack, unpack

FORMAT = "leafward-dump"
VERSION = 1
_EXACT = 2**53
"""Tools that read JSON numbers as doubles keep integers up to here."""


class Dump(NamedTuple):
    collection: str
    contents: dict[str, bytes]
    """Packed values."""


def lines(collection: str, contents: Mapping[str, bytes]) -> Iterator[str]:
    at = datetime.now(UTC).isoformat(timespec="seconds")
    header = {"format": FORMAT, "version": VERSION, "collection": collection}
    yield _line(header | {"keys": len(contents), "at": at})
    for key in sorted(contents):
        yield _line({"key": key, "value": to_json(unpack(contents[key]))})


def read(path: Path) -> Dump:
    """All of it, or an InputError that names the line."""
    numbered = enumerate(read_text(path, "utf-8").split("\n"), start=1)
    filled = ((number, line) for number, line in numbered if line.strip())
    header = _header(path, next(filled, (0, ""))[1])
    contents: dict[str, bytes] = {}
    for number, line in filled:
        try:
            key, value = _entry(line)
            if key in contents:
                raise ValueError(f"the key {key!r} comes twice")
        except (ValueError, TypeError, RecursionError) as error:
            cause = f"not JSON ({error.msg})" if isinstance(error, json.JSONDecodeError) else error
            raise InputError(f"{path}, line {number}: {cause}") from error
        contents[key] = value
    if header.get("keys", len(contents)) != len(contents):
        raise InputError(
            f"{path} has {len(contents)} keys and its first line says {header['keys']!r}: it may "
            'have been cut short. If you edited it, correct or remove "keys" there'
        )
    return Dump(str(header.get("collection") or ""), contents)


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


def from_json(value: Any) -> Any:
    """Raises ValueError or TypeError for what `to_json` could not have made."""
    if isinstance(value, list):
        return [from_json(item) for item in value]
    if not isinstance(value, dict):
        return value
    if not any(key.startswith("$") for key in value):
        return {key: from_json(item) for key, item in value.items()}
    match list(value.items()):
        case [("$int", str(digits))]:
            return int(digits, 0)
        case [("$float", str(name))]:
            return float(name)
        case [("$bytes", str(text))]:
            return b64decode(text, validate=True)
        case [("$set", list(members))]:
            return set(map(from_json, members))
        case [("$map", list(pairs))] if all(isinstance(pair, list) for pair in pairs):
            return {_hashable(from_json(key)): from_json(item) for key, item in pairs}
        case [("$msgpack", str(text))]:
            return unpack(b64decode(text, validate=True))
    raise ValueError(
        f"an object with the members {list(value)} is none of $int, $float, $bytes, $set and $map"
    )


def _digits(number: int) -> str:
    """Python refuses to convert thousands of decimal digits."""
    return str(number) if number.bit_length() < 2000 else hex(number)


def _hashable(key: Any) -> Any:
    if isinstance(key, list):
        return tuple(map(_hashable, key))
    return frozenset(key) if isinstance(key, set) else key


def _line(document: dict[str, Any]) -> str:
    return json.dumps(document, ensure_ascii=False, allow_nan=False) + "\n"


def _header(path: Path, line: str) -> dict[str, Any]:
    try:
        header = json.loads(line)
    except (ValueError, RecursionError):
        header = None
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise InputError(
            f"{path} is not a dump, whose first line is like "
            f'{{"format": "{FORMAT}", "version": {VERSION}}}. `leafward dump` writes one'
        )
    if (version := header.get("version")) != VERSION:
        newer = isinstance(version, int) and version > VERSION
        raise InputError(
            f"{path} has version {version!r}, and this release reads the number {VERSION} there"
            + (": upgrade Leafward" if newer else "")
        )
    return header


def _entry(line: str) -> tuple[str, bytes]:
    match json.loads(line):
        case {"key": str(key), "value": value, **rest} if not rest and key[:1] != "\0":
            key.encode()  # A lone surrogate is refused here, before anything is written.
            return key, pack(from_json(value))
    raise ValueError('expected {"key": a string, "value": anything}')
