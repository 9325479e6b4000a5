"""The points measured so far, a line each, so that an interrupted study can be resumed."""

import fcntl
import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import BinaryIO

import msgspec
from msgspec import Struct
from msgspec.structs import replace

import agent.core
import controller
import deploy.experiment.sim
import leafward
from deploy.experiment.inputs import generate
from deploy.experiment.studies.measure import Measured
from deploy.experiment.studies.points import Point
from deploy.experiment.studies.workers import Cut
from leafward.errors import InputError, LeafwardError

VERSION = 1
_CUTS_BEFORE_GIVING_UP = 2


class _Versioned(Struct):
    version: int


class Entry(Struct, frozen=True, kw_only=True):
    version: int = VERSION
    point: Point
    code: str
    limit_s: float
    measured: Measured | None = None
    cut: Cut | None = None


class Journal:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.entries: dict[Point, Entry] = {}
        file.seek(0)
        content = file.read()
        # Only the last line can have been torn by a crash, and its point is measured again.
        whole = content[: content.rfind(b"\n") + 1]
        for number, line in enumerate(whole.splitlines(), start=1):
            entry = _decode(line, f"{file.name}, line {number}")
            self.entries[entry.point] = entry
        file.truncate(len(whole))

    def has(self, point: Point, limit_s: float) -> bool:
        """Whether another try could bring nothing new. Only a time limit is a lasting cut."""
        if (entry := self.entries.get(point)) is None:
            return False
        return entry.cut is None or (entry.cut.kind == "time" and entry.limit_s >= limit_s)

    def hopeless(self, point: Point, seeds: range, limit_s: float) -> bool:
        """Whether this point has run out of time with other seeds, and finished with none."""
        kin = (replace(point, seed=seed) for seed in seeds)
        tried = [self.entries[each] for each in kin if self.has(each, limit_s)]
        return len(tried) >= _CUTS_BEFORE_GIVING_UP and all(entry.cut for entry in tried)

    def add(self, point: Point, limit_s: float, result: Measured | Cut) -> None:
        entry = Entry(point=point, code=code_digest(), limit_s=limit_s)
        entry = replace(entry, **{"cut" if isinstance(result, Cut) else "measured": result})
        self.entries[point] = entry
        self._file.write(msgspec.json.encode(entry) + b"\n")
        self._file.flush()


@contextmanager
def open_journal(path: Path) -> Iterator[Journal]:
    with path.open("a+b") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise LeafwardError(f"another study is writing to {path}: give another --out") from None
        yield Journal(file)


@cache
def code_digest() -> str:
    """Of the source that a measurement depends on."""
    packages = (leafward, agent.core, controller, deploy.experiment.sim)
    files = [file for p in packages for file in sorted(Path(p.__path__[0]).rglob("*.py"))]
    source = b"".join(file.read_bytes() for file in (*files, Path(generate.__file__)))
    return hashlib.sha256(source).hexdigest()[:12]


def _decode(line: bytes, place: str) -> Entry:
    try:
        if msgspec.json.decode(line, type=_Versioned).version > VERSION:
            raise InputError(f"{place} is from a newer release: upgrade, or give another --out")
        return msgspec.json.decode(line, type=Entry)
    except (msgspec.DecodeError, UnicodeError) as error:
        raise InputError(f"{place} is not a measured point ({error}): delete that line") from None
