"""Writing a file whole or not at all."""

import os
from contextlib import suppress
from pathlib import Path


def replace_file(path: Path, content: bytes, *, private: bool = False) -> None:
    """Whatever interrupts this, a reader finds the old content or the new.

    Only its owner can ever read a `private` file. Any other keeps the permissions that it had.
    """
    partial = path.with_name(f"{path.name}.partial")
    partial.unlink(missing_ok=True)
    flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
    with os.fdopen(os.open(partial, flags, 0o600 if private else 0o666), "wb") as file:
        if not private:
            # There may be no such file yet, or no permissions on its file system.
            with suppress(OSError):
                os.fchmod(file.fileno(), path.stat().st_mode & 0o777)
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)
