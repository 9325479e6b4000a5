"""DATA_DIR/kept: dumps of the replicas that a node gave up. Only an operator deletes them."""

import re
import shutil
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

from agent import dumps
from agent.files import replacing, sync_folder

_FOLDER = "kept"
_UNFINISHED = ".partial"


def keep(data_dir: Path, collections: Mapping[str, Mapping[str, bytes]]) -> Path:
    """Write a new folder with a dump of each collection, whole and durably. Raises OSError."""
    home = data_dir.absolute() / _FOLDER
    unfinished = home / _UNFINISHED
    home.mkdir(mode=0o700, exist_ok=True)
    # What a crash left here is still in the store, which changes only after this returns.
    shutil.rmtree(unfinished, ignore_errors=True)
    unfinished.mkdir()
    try:
        for name, contents in collections.items():
            stem = re.sub(r"[^\w-]", "_", name)[:50]
            with replacing(_unused(unfinished, stem, ".jsonl")) as file:
                file.writelines(line.encode() for line in dumps.lines(name, contents))
        folder = unfinished.rename(_unused(home, f"{datetime.now(UTC):%Y%m%dT%H%M%SZ}"))
    finally:
        shutil.rmtree(unfinished, ignore_errors=True)
    sync_folder(home)
    sync_folder(data_dir)
    return folder


def folders(data_dir: Path) -> list[str]:
    """Those that `keep` has written and nobody has deleted, oldest first."""
    found = (data_dir.absolute() / _FOLDER).glob("[!.]*")
    return sorted(map(str, found))


def _unused(folder: Path, stem: str, suffix: str = "") -> Path:
    def names() -> Iterator[str]:
        yield stem + suffix
        yield from (f"{stem}-{number}{suffix}" for number in count(2))

    return next(folder / name for name in names() if not (folder / name).exists())
