"""Copying a collection out of a running tree, and back in."""

import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from deploy.operate.admin.client import Admin, RefusedError, reachable
from deploy.operate.operations.running import RunningTree
from leafward.errors import LeafwardError
from leafward.scenario.mistakes import listed
from leafward.values import pack, unpack

PATIENCE_S = 30.0
PAGE_BYTES = 500_000
PAGE_KEYS = 5_000

Warn = Callable[[str], None]
Page = list[tuple[str, bytes | None]]
"""Keys with their packed values. None deletes."""


def snapshot(tree: RunningTree, collection: str, warn: Warn) -> dict[str, bytes]:
    """The root's replica, once it has every write that was acknowledged before this began."""
    tree.collection(collection)
    wait_for_writes(tree.admin, warn)
    return tree.admin.contents(tree.admin.root, collection)


def wait_for_writes(admin: Admin, warn: Warn) -> None:
    """Wait until the root has every write acknowledged so far, or else warn whose it may lack."""
    if lagging := _wait_for_outboxes(admin):
        warn(f"the root may lack recent writes from {listed(sorted(lagging))}: away or behind")


def restore(
    tree: RunningTree, collection: str, contents: Mapping[str, bytes], *, merge: bool, warn: Warn
) -> int:
    """Write `contents`, and unless `merge` delete all other keys. Returns how many those were."""
    tree.collection(collection)
    stale = [] if merge else sorted(snapshot(tree, collection, warn).keys() - contents.keys())
    # Deletions come last, so that a restore which fails half-way has removed nothing.
    changes: dict[str, bytes | None] = {**contents, **dict.fromkeys(stale)}
    done = 0
    try:
        for page in pages(changes):
            _send(tree.admin, collection, page)
            done += len(page)
    except LeafwardError as error:
        raise LeafwardError(
            f"the restore stopped after {done} of {len(changes)} keys, and is safe to repeat: "
            f"{error}"
        ) from error
    return len(stale)


def _wait_for_outboxes(admin: Admin) -> set[str]:
    """Returns the nodes that could not be seen to have passed their earlier writes on.

    Under load an outbox is never empty, so it is enough that its oldest write is younger than this.
    """
    began = time.monotonic()
    cleared: set[str] = set()
    while True:
        waited_s = time.monotonic() - began
        reports = admin.survey()
        for name, report in reports.items():
            if not report["outbox"]["entries"] or report["outbox"]["lag_s"] < waited_s:
                cleared.add(name)
        if reachable(reports) <= cleared or waited_s > PATIENCE_S:
            return admin.known(reports) - cleared
        time.sleep(0.1)


def pages(changes: Mapping[str, bytes | None]) -> Iterator[Page]:
    page: Page = []
    filled = 0
    for key, value in changes.items():
        size = len(key.encode()) + len(value or b"")
        if page and (filled + size > PAGE_BYTES or len(page) == PAGE_KEYS):
            yield page
            page, filled = [], 0
        page.append((key, value))
        filled += size
    if page:
        yield page


def body_of(page: Page) -> dict[str, Any]:
    return {
        "assign": {key: unpack(value) for key, value in page if value is not None},
        "delete": [key for key, value in page if value is None],
    }


def _send(admin: Admin, collection: str, page: Page) -> None:
    """In halves, if the tree's limits are below the size of a page."""
    try:
        admin.load_page(collection, pack(body_of(page)))
    except RefusedError as error:
        if error.status != 413 or len(page) == 1:
            raise
        _send(admin, collection, page[: len(page) // 2])
        _send(admin, collection, page[len(page) // 2 :])
