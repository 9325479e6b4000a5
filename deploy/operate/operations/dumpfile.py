"""Reading the file that `agent.dumps` writes, also after a person has edited it."""

import json
from base64 import b64decode
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from agent import backupfile
from agent.dumps import FORMAT, VERSION
from leafward.errors import InputError
from leafward.scenario.text import read_text
from leafward.values import pack, unpack


class Dump(NamedTuple):
    collection: str
    contents: dict[str, bytes]
    """Packed values."""


def read(path: Path) -> Dump:
    """All of it, or an InputError that names the line."""
    _refuse_a_backup(path)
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


def from_json(value: Any) -> Any:
    """Raises ValueError or TypeError for what no dump could hold."""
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


def _hashable(key: Any) -> Any:
    if isinstance(key, list):
        return tuple(map(_hashable, key))
    return frozenset(key) if isinstance(key, set) else key


def _refuse_a_backup(path: Path) -> None:
    """A pipe is not looked at, since that would use its start up."""
    if path.is_file():
        with suppress(OSError), path.open("rb") as file:
            if file.read(len(backupfile.OPENING)) == backupfile.OPENING:
                raise InputError(
                    f"{path} is a backup of a whole tree, not a dump: `leafward recover` reads it"
                )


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
