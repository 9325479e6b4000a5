"""The folder that results go to."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from leafward.errors import InputError


@contextmanager
def results_folder(given: Path | None) -> Iterator[Path]:
    """Made before the work, so that no long run ends with nowhere to write. Removed if unused."""
    missing = [path for path in _and_parents(given or Path("results")) if not path.exists()]
    try:
        folder = given or _dated()
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot write results to {error.filename}: {cause}") from error
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"cannot write results to {folder}: permission denied")
    try:
        yield folder
    finally:
        for made in missing if given else [folder, *missing]:
            with suppress(OSError):
                made.rmdir()


def _and_parents(path: Path) -> list[Path]:
    return [path, *path.parents]


def _dated() -> Path:
    stamp = time.strftime("%Y%m%d-%H%M%S")
    for number in count(1):
        folder = Path("results", stamp if number == 1 else f"{stamp}-{number}")
        if not os.path.lexists(folder):
            break
    folder.mkdir(parents=True)
    return folder
