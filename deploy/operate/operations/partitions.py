"""Copying partitions out of a running tree, and back in, a few at a time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

from agent.dumps import Contents, Partition
from deploy.operate.admin.client import Admin, RefusedError
from deploy.operate.operations.dumpfile import PartitionsDump
from deploy.operate.operations.dumping import PAGE_BYTES, PAGE_KEYS, Page, body_of, pages
from leafward.errors import LeafwardError
from leafward.values import pack

PAGE_PARTITIONS = 1000

Batch = list[tuple[str, Page]]
"""A page for each of some partitions."""


def stored(admin: Admin, collection: str) -> Iterator[Partition]:
    """Those that the root has, in the order of their names. Each is as at one instant."""
    page = admin.partitions(collection)
    yield from page.partitions.items()
    while page.after is not None:
        page = admin.partitions(collection, after=page.after)
        yield from page.partitions.items()


def contents(admin: Admin, collection: str, partition: str) -> Contents:
    """What a call to the partition would see at the root."""
    page = admin.partitions(collection, partition=partition)
    return page.partitions.get(partition, page.initial)


@dataclass
class Restore:
    """One run of `restore`. Its counts are of what it has come to so far."""

    admin: Admin
    collection: str
    merge: bool
    partitions: int = 0
    keys: int = 0
    deleted: int = 0
    """Keys of those partitions that the dump lacks."""
    cleared: int = 0
    """Partitions that the dump lacks."""

    def one(self, partition: str, saved: Contents | None) -> None:
        page = self.admin.partitions(self.collection, partition=partition)
        now = page.partitions.get(partition, page.initial)
        self._apply(self._changes(partition, saved, now, page.initial))

    def every(self, dump: PartitionsDump) -> None:
        initial = self.admin.partitions(self.collection).initial
        # What the dump lacks goes last, so that a restore which fails early has removed none of it.
        self._apply(chain(self._saved(dump, initial), self._others(dump, initial)))

    def _saved(self, dump: PartitionsDump, initial: Contents) -> Iterator[tuple[str, Page]]:
        """Both sides come in the order of their names, so one pass pairs them."""
        present = iter(()) if self.merge else stored(self.admin, self.collection)
        ahead = next(present, None)
        for partition, saved in dump:
            while ahead is not None and ahead[0] < partition:
                ahead = next(present, None)
            now = ahead[1] if ahead is not None and ahead[0] == partition else initial
            yield from self._changes(partition, saved, now, initial)

    def _others(self, dump: PartitionsDump, initial: Contents) -> Iterator[tuple[str, Page]]:
        if dump.has_all and not self.merge:
            for partition, now in stored(self.admin, self.collection):
                if partition not in dump:
                    yield from self._changes(partition, None, now, initial)

    def _changes(
        self, partition: str, saved: Contents | None, now: Contents, initial: Contents
    ) -> Iterator[tuple[str, Page]]:
        """A partition that the dump lacks had not been written, and so held `initial`."""
        if saved is None and (self.merge or now == initial):
            return
        wanted = initial if saved is None else saved
        stale = [] if self.merge else sorted(now.keys() - wanted.keys())
        if saved is None:
            self.cleared += 1
        else:
            self.partitions += 1
            self.keys += len(saved)
            self.deleted += len(stale)
        for page in pages({**wanted, **dict.fromkeys(stale)}):
            yield partition, page

    def _apply(self, changes: Iterable[tuple[str, Page]]) -> None:
        try:
            for batch in _batches(changes):
                self._send(batch)
        except LeafwardError as error:
            raise LeafwardError(
                f"the restore stopped part of the way, and is safe to repeat: {error}"
            ) from error

    def _send(self, batch: Batch) -> None:
        """In halves, if the tree's limits are below the size of a page."""
        body = pack({partition: body_of(page) for partition, page in batch})
        try:
            self.admin.load_partitions(self.collection, body)
        except RefusedError as error:
            partition, page = batch[0]
            if error.status != 413 or len(batch) == len(page) == 1:
                raise
            if len(batch) == 1:
                batch = [(partition, page[: len(page) // 2]), (partition, page[len(page) // 2 :])]
            self._send(batch[: len(batch) // 2])
            self._send(batch[len(batch) // 2 :])


def _batches(changes: Iterable[tuple[str, Page]]) -> Iterator[Batch]:
    """No partition comes twice in one, so its pages are applied in their order."""
    batch: Batch = []
    size = keys = 0
    for partition, page in changes:
        is_full = size > PAGE_BYTES or keys > PAGE_KEYS or len(batch) == PAGE_PARTITIONS
        if is_full or (batch and batch[-1][0] == partition):
            yield batch
            batch, size, keys = [], 0, 0
        batch.append((partition, page))
        size += sum(len(key) + len(value or b"") for key, value in page)
        keys += len(page)
    if batch:
        yield batch
