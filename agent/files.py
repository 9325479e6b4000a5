"""Writing a file whole or not at all."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import mkstemp
from typing import BinaryIO


def replace_file(path: Path, content: bytes | Iterable[bytes], *, private: bool = False) -> None:
    """Whatever interrupts this, a reader finds the old content or the new.

    Only its owner can ever read a `private` file. Any other keeps the permissions that it had.
    """
    partial = path.with_name(f"{path.name}.partial")
    partial.unlink(missing_ok=True)
    flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
    try:
        with os.fdopen(os.open(partial, flags, 0o600 if private else 0o666), "wb") as file:
            if not private:
                # There may be no such file yet, or no permissions on its file system.
                with suppress(OSError):
                    os.fchmod(file.fileno(), path.stat().st_mode & 0o777)
            file.writelines([content] if isinstance(content, bytes) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A private file that takes the place of `path`, durably, if the block ends without an error.

    Each writer has a file of its own, so two at once cannot mix their bytes.
    """
    descriptor, name = mkstemp(".partial", f"{path.name[:50]}.", path.parent)
    partial = Path(name)
    try:
        with os.fdopen(descriptor, "wb") as file:
            yield file
            file.flush()
            os.fsync(descriptor)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    sync_folder(path.parent)


def sync_folder(folder: Path) -> None:
    """Make its entries durable, unless it is one that we may not read."""
    with suppress(PermissionError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
