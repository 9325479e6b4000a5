"""Reading the file that `agent.dumps` writes, also after a person has edited it."""

import json
import sqlite3
import weakref
from base64 import b64decode
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

from agent import backupfile
from agent.dumps import FORMAT, PARTITIONS_VERSION, VERSION, Contents, Partition
from leafward.errors import InputError, LeafwardError
from leafward.partitions import fault_in
from leafward.scenario.text import read_lines
from leafward.values import pack, unpack

Lines = Iterable[tuple[int, str]]
"""With their numbers."""


class Dump(NamedTuple):
    collection: str
    contents: Contents


class PartitionsDump:
    """It may not fit in memory, so it is sorted into a temporary database."""

    def __init__(self, collection: str, has_all: bool) -> None:
        self.collection = collection
        self.has_all = has_all
        self._sql = sqlite3.connect("")
        weakref.finalize(self, self._sql.close)
        self._sql.execute("CREATE TABLE entries (name, key, value, UNIQUE (name, key))")

    def add(self, partition: str, key: str | None = None, value: bytes | None = None) -> None:
        """With no key, it only says that there is such a partition."""
        try:
            self._sql.execute("INSERT INTO entries VALUES (?, ?, ?)", (partition, key, value))
        except sqlite3.IntegrityError:
            raise ValueError(f"the key {key!r} comes twice in {partition!r}") from None

    def counts(self) -> dict[str, int]:
        query = "SELECT count(DISTINCT name), count(key) FROM entries"
        return dict(zip(("partitions", "keys"), self._sql.execute(query).fetchone(), strict=True))

    def get(self, partition: str) -> Contents | None:
        return dict(self._select("WHERE name = ?", partition)).get(partition)

    def __contains__(self, partition: str) -> bool:
        query = "SELECT 1 FROM entries WHERE name = ? LIMIT 1"
        return self._sql.execute(query, (partition,)).fetchone() is not None

    def __iter__(self) -> Iterator[Partition]:
        """In the order of their names."""
        return self._select("ORDER BY name")

    def _select(self, clause: str, *values: str) -> Iterator[Partition]:
        rows = self._sql.execute(f"SELECT name, key, value FROM entries {clause}", values)
        for partition, own in groupby(rows, itemgetter(0)):
            yield partition, {key: value for _, key, value in own if key is not None}


def read(path: Path) -> Dump | PartitionsDump:
    """All of it, or an InputError that names the line."""
    _refuse_a_backup(path)
    with closing(read_lines(path)) as text:
        lines = ((number, line) for number, line in enumerate(text, start=1) if line.strip())
        header = _header(path, next(lines, (0, ""))[1])
        try:
            return (_whole if header["version"] == VERSION else _partitions)(path, header, lines)
        except sqlite3.Error as error:
            raise LeafwardError(f"cannot sort {path} in $TMPDIR or /var/tmp: {error}") from error


def _whole(path: Path, header: dict[str, Any], lines: Lines) -> Dump:
    contents: Contents = {}

    def take(document: Any) -> None:
        key, value = _entry(document)
        if key in contents:
            raise ValueError(f"the key {key!r} comes twice")
        contents[key] = value

    _read(path, lines, take)
    _check_counts(path, {"keys": len(contents)}, header, "first")
    return Dump(str(header.get("collection") or ""), contents)


def _partitions(path: Path, header: dict[str, Any], lines: Lines) -> PartitionsDump:
    if (extent := header.get("partitions")) not in ("all", "some"):
        raise InputError(f'{path}: its first line needs "partitions": "all" or "some"')
    dump = PartitionsDump(str(header.get("collection") or ""), extent == "all")
    end: dict[str, Any] = {}

    def take(document: Any) -> None:
        match document:
            case _ if end:
                raise ValueError('it comes after the line with "end"')
            case {"partition": partition} if fault := fault_in(partition):
                raise ValueError(fault)
            case {"partition": partition, **entry}:
                dump.add(partition, *(_entry(entry) if entry else ()))
            case {"end": True}:
                end.update(document)
            case _:
                raise ValueError('expected {"partition": a name, "key": a string, "value": ...}')

    _read(path, lines, take)
    if not end:
        raise InputError(f'{path} has been cut short: its last line is not {{"end": true}}')
    _check_counts(path, dump.counts(), end, "last")
    return dump


def _read(path: Path, lines: Lines, take: Callable[[Any], None]) -> None:
    for number, line in lines:
        try:
            take(json.loads(line))
        except (ValueError, TypeError, RecursionError) as error:
            cause = f"not JSON ({error.msg})" if isinstance(error, json.JSONDecodeError) else error
            raise InputError(f"{path}, line {number}: {cause}") from error


def _check_counts(path: Path, counts: dict[str, int], said: dict[str, Any], line: str) -> None:
    for what, count in counts.items():
        if said.get(what, count) != count:
            raise InputError(
                f"{path} has {count} {what} and its {line} line says {said[what]!r}: it may "
                f'have been cut short. If you edited it, correct or remove "{what}" there'
            )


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
    if (version := header.get("version")) not in (VERSION, PARTITIONS_VERSION):
        newer = isinstance(version, int) and version > PARTITIONS_VERSION
        raise InputError(
            f"{path} has version {version!r}, and this release reads the numbers {VERSION} and "
            f"{PARTITIONS_VERSION} there" + (": upgrade Leafward" if newer else "")
        )
    return header


def _entry(document: Any) -> tuple[str, bytes]:
    match document:
        case {"key": str(key), "value": value, **rest} if not rest and key[:1] != "\0":
            key.encode()  # A lone surrogate is refused here, before anything is written.
            return key, pack(from_json(value))
    raise ValueError('expected {"key": a string, "value": anything}')
