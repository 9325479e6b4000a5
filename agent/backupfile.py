"""A backup: all of the root's store but the secrets, to be written and read as a stream.

    {"format": "leafward-backup", "version": 1, ...}    a line of JSON, the `Header`
    LENGTH ~LENGTH ROWS                                 any number of blocks: a msgpack array each
    0 ~0 SHA-256                                        of all that came before it

A length is four bytes, big-endian. Its complement tells a damaged file from one that is cut short.
"""

import hashlib
import re
import struct
from collections.abc import Callable, Generator, Iterable, Iterator
from datetime import UTC, datetime
from itertools import chain

import msgspec
from msgspec import Struct

from agent import dumps
from agent.core.effects import LAZY, Records, Row
from agent.database import FORMAT_VERSION
from leafward.application import without_secrets
from leafward.errors import InputError
from leafward.model import Application

FORMAT = "leafward-backup"
VERSION = 1
OPENING = b'{"format":"%s",' % FORMAT.encode()
MEDIA_TYPE = "application/octet-stream"
APPLICATION_SPACE = "node"

_BLOCK_BYTES = 256_000
_LONGEST_HEADER = 4096
_HEAD = struct.Struct("!II")
_ONES = 2**32 - 1
_APPLICATION = APPLICATION_SPACE, msgspec.msgpack.encode("application")

_decode_rows = msgspec.msgpack.Decoder(list[Row]).decode
_decode = msgspec.msgpack.Decoder().decode


class _Version(Struct):
    format: str
    version: int


class Header(_Version):
    store: int
    """The format of the store that the records are from."""
    node: str
    at: str


def pieces(node: str, rows: Iterable[Row]) -> Generator[bytes, None, None]:
    at = datetime.now(UTC).isoformat(timespec="seconds")
    header = msgspec.json.encode(Header(FORMAT, VERSION, FORMAT_VERSION, node, at)) + b"\n"
    checksum = hashlib.sha256()
    for piece in chain([header], map(_framed, chain(_blocks(map(_public, rows)), [b""]))):
        checksum.update(piece)
        yield piece
    yield checksum.digest()


def application_in(records: Records) -> Application:
    try:
        return msgspec.convert(records.get(APPLICATION_SPACE, {}).get("application"), Application)
    except msgspec.ValidationError as error:
        raise InputError(f"the backup holds no application: {error}") from error


class Reader:
    """Takes a backup in pieces of any size. Trust nothing of it until `finish` has returned.

    Both methods raise InputError with the cause, in which the backup is called `name`.
    """

    def __init__(
        self,
        name: str,
        into: Records | None = None,
        *,
        only: str | None = None,
        lazy: Callable[[list[Row]], None] | None = None,
    ) -> None:
        """The records go `into` a map, if one is given: all of them, or `only` one space's.

        `lazy` takes the rows of the lazy spaces instead, as they are stored.
        """
        self.size = 0
        self._name = name
        self._into = into
        self._only = only
        self._lazy = lazy
        self._header: Header | None = None
        self._waiting = bytearray()
        self._checksum = hashlib.sha256()
        self._ended = False

    def feed(self, piece: bytes) -> None:
        self.size += len(piece)
        self._waiting += piece
        if self._header is None:
            if b"\n" not in self._waiting and len(self._waiting) < _LONGEST_HEADER:
                return
            self._header = self._read_header()
        while not self._ended and self._read_block():
            pass
        if self._ended and len(self._waiting) > self._checksum.digest_size:
            raise self._damaged("there are more bytes after its end")

    def finish(self) -> Header:
        if not self.size:
            raise InputError(f"{self._name} is empty")
        if self._header is None and not OPENING.startswith(self._waiting[: len(OPENING)]):
            raise self._foreign()
        if self._header is None and b"\r" in self._waiting:
            raise self._as_text()
        if not (self._header and self._ended) or len(self._waiting) < self._checksum.digest_size:
            raise InputError(f"{self._name} is cut short: it ends after {self.size:,} bytes")
        if self._waiting != self._checksum.digest():
            raise self._damaged("its checksum does not match")
        return self._header

    def _read_header(self) -> Header:
        if not self._waiting.startswith(OPENING):
            raise self._foreign()
        line = self._take(self._waiting.find(b"\n", 0, _LONGEST_HEADER) + 1)
        try:
            # The version comes first, since a later one may have another header.
            self._check_version(
                "version", msgspec.json.decode(line, type=_Version).version, VERSION
            )
            header = msgspec.json.decode(line, type=Header)
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            raise self._damaged("its first line cannot be read") from error
        if line.endswith(b"\r\n"):
            raise self._as_text()
        self._check_version("store format", header.store, FORMAT_VERSION)
        return header

    def _read_block(self) -> bool:
        """Whether there was a whole one."""
        if len(self._waiting) < _HEAD.size:
            return False
        where = f"the block at byte {self.size - len(self._waiting):,} cannot be read"
        length, complement = _HEAD.unpack_from(self._waiting)
        if length ^ complement != _ONES:
            raise self._damaged(where)
        if len(self._waiting) < _HEAD.size + length:
            return False
        block = self._take(_HEAD.size + length)[_HEAD.size :]
        self._ended = not block
        try:
            rows = _decode_rows(block) if block else []
            if self._lazy is not None:
                self._lazy([row for row in rows if row[0].startswith(LAZY)])
                rows = [row for row in rows if not row[0].startswith(LAZY)]
            for space, key, value in rows:
                if self._into is not None and self._only in (None, space):
                    self._into.setdefault(space, {})[_decode(key)] = _decode(value)
        except (ValueError, TypeError, OverflowError, RecursionError) as error:
            raise self._damaged(where) from error
        return True

    def _take(self, size: int) -> bytearray:
        taken = self._waiting[:size]
        del self._waiting[:size]
        self._checksum.update(taken)
        return taken

    def _check_version(self, what: str, found: int, newest: int) -> None:
        if found > newest:
            raise InputError(
                f"{self._name} has {what} {found}, and this release reads up to {newest}: "
                "upgrade Leafward"
            )

    def _foreign(self) -> InputError:
        # Without its zeros, UTF-16 reads as ASCII.
        start = self._waiting[:200].replace(b"\0", b"")
        if dumps.FORMAT.encode() in start:
            return InputError(
                f"{self._name} is a dump of one collection, not a backup: "
                "`leafward restore` reads it"
            )
        if re.match(rb"\x1f\x8b|PK\x03\x04|BZh|\xfd7zXZ|\x28\xb5\x2f\xfd", start):
            return InputError(f"{self._name} is compressed, and so not a backup: unpack it first")
        if FORMAT.encode() in start:
            return self._as_text()
        return InputError(f"{self._name} is not a backup: `leafward backup` writes one")

    def _as_text(self) -> InputError:
        return self._damaged("it was edited, or copied as text, and a backup is binary")

    def _damaged(self, how: str) -> InputError:
        return InputError(f"{self._name} is damaged: {how}. Use another copy")


def _public(row: Row) -> Row:
    if row[:2] != _APPLICATION:
        return row
    application = without_secrets(msgspec.msgpack.decode(row[2], type=Application))
    return *_APPLICATION, msgspec.msgpack.encode(application)


def _blocks(rows: Iterable[Row]) -> Iterator[bytes]:
    block: list[Row] = []
    size = 0
    for row in rows:
        block.append(row)
        size += sum(map(len, row))
        if size >= _BLOCK_BYTES:
            yield msgspec.msgpack.encode(block)
            block, size = [], 0
    if block:
        yield msgspec.msgpack.encode(block)


def _framed(block: bytes) -> bytes:
    return _HEAD.pack(len(block), len(block) ^ _ONES) + block
