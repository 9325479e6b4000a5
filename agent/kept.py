"""DATA_DIR/kept: dumps of the replicas that a node gave up. Only an operator deletes them."""

import re
import shutil
from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime
from itertools import chain, count
from pathlib import Path

from agent import dumps
from agent.dumps import Contents, Partition
from agent.files import replacing, sync_folder
from leafward.partitions import split

_FOLDER = "kept"
_UNFINISHED = ".partial"


def keep(
    data_dir: Path,
    replicas: Mapping[str, Contents],
    shelves: Mapping[str, Iterable[Partition]] | None = None,
) -> Path:
    """Write a new folder with a dump of each collection, whole and durably. Raises OSError.

    The root gives `shelves`: by collection, all the partitions on its disk.
    """
    home = data_dir.absolute() / _FOLDER
    unfinished = home / _UNFINISHED
    home.mkdir(mode=0o700, exist_ok=True)
    # What a crash left here is still in the store, which changes only after this returns.
    shutil.rmtree(unfinished, ignore_errors=True)
    unfinished.mkdir()
    try:
        for name, lines in _dumps(replicas, shelves or {}):
            stem = re.sub(r"[^\w-]", "_", name)[:50]
            with replacing(_unused(unfinished, stem, ".jsonl")) as file:
                file.writelines(line.encode() for line in lines)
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


def _dumps(
    replicas: Mapping[str, Contents], shelves: Mapping[str, Iterable[Partition]]
) -> Iterator[tuple[str, Iterable[str]]]:
    held: dict[str, dict[str, Contents]] = {collection: {} for collection in shelves}
    for name, contents in replicas.items():
        collection, partition = split(name)
        if partition is None:
            yield collection, dumps.lines(collection, contents)
        else:
            held.setdefault(collection, {})[partition] = contents
    for collection, newest in held.items():
        rest = (each for each in shelves.get(collection, ()) if each[0] not in newest)
        source = chain(sorted(newest.items()), rest)
        is_whole = collection in shelves
        yield collection, dumps.OfPartitions(collection, source, "all" if is_whole else "some")


def _unused(folder: Path, stem: str, suffix: str = "") -> Path:
    def names() -> Iterator[str]:
        yield stem + suffix
        yield from (f"{stem}-{number}{suffix}" for number in count(2))

    return next(folder / name for name in names() if not (folder / name).exists())
