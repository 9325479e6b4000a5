"""Telling folders apart, whatever symlinks lead to them and however they were renamed."""

from contextlib import suppress
from pathlib import Path


def is_same(one: Path, other: Path) -> bool:
    with suppress(OSError):
        return one.samefile(other)
    return False


def renamings(path: Path) -> list[Path]:
    """Where a path might be now, if it or one folder above it was renamed."""
    found: list[Path] = []
    for renamed in (path, *path.parents):
        with suppress(OSError):
            found += [each / path.relative_to(renamed) for each in renamed.parent.iterdir()]
    return found
