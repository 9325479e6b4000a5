"""Backing up all that the root has, and making the root the truth again."""

from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import BinaryIO, NamedTuple

from msgspec.structs import replace

from agent import backupfile
from agent.core.effects import Records
from agent.files import replacing
from deploy.operate.admin.client import PIECE_BYTES, Admin, NoAnswerError, RefusedError
from deploy.operate.operations.dumping import Warn, wait_for_writes
from deploy.operate.operations.running import RunningTree
from leafward.application import code_of
from leafward.errors import InputError, LeafwardError
from leafward.model import Application, Scenario
from leafward.scenario.mistakes import listed


class Backup(NamedTuple):
    """A file that has been read to its end, and is whole."""

    path: Path
    header: backupfile.Header
    application: Application


def back_up(tree: RunningTree, out: Path, warn: Warn) -> int:
    """Returns the size. Whatever goes wrong, `out` is as it was or a whole new backup."""
    tree.root_state()
    reader = backupfile.Reader("what the root sent")
    try:
        with replacing(out) as file:
            wait_for_writes(tree.admin, warn)
            for piece in tree.admin.backup():
                reader.feed(piece)
                file.write(piece)
            reader.finish()
            _check_root_is_well(tree, out, warn)
    except (LeafwardError, OSError) as error:
        cause = getattr(error, "strerror", None) or error
        raise LeafwardError(f"no backup was written to {out}: {cause}") from error
    return reader.size


def verify(path: Path) -> Backup:
    """Raises InputError with the cause."""
    records: Records = {}
    reader = backupfile.Reader(str(path), records, only=backupfile.APPLICATION_SPACE)
    with _open(path) as file:
        for piece in _pieces(file):
            reader.feed(piece)
    return Backup(path, reader.finish(), backupfile.application_in(records))


def recover(tree: RunningTree, backup: Backup | None, warn: Warn) -> int:
    """Start a new generation at the root, and return its number."""
    state, before = tree.state, tree.root_state()
    with state.locked() if state else nullcontext():
        if backup is None:
            return _ask(tree.admin, None)
        with _open(backup.path) as file:
            generation = _ask(tree.admin, _pieces(file))
        if state is not None:
            state.save_scenario(_running(state.scenario(), backup.application))
    if (application := backup.application).digest != code_of(before["application"] or ""):
        names = listed([collection.name for collection in application.collections]) or "none"
        warn(
            f"the tree now runs the backup's application, {application.digest[:12]}, with the "
            f"policy {application.policy}. The next `up` or `deploy` replaces it with its "
            f"scenario's, which must still have the backup's collections: {names}"
        )
    if secrets := list(application.secrets.values):
        warn(
            f"a backup has no secrets, so the root's values of {listed(secrets)} stand. If it has "
            "lost its disk, they are those that it was started with: `leafward deploy` any newer"
        )
    return generation


def _check_root_is_well(tree: RunningTree, out: Path, warn: Warn) -> None:
    """A root on an empty disk must not put its nothing in place of the backup that mends it."""
    if not (trouble := tree.root_state()["problem"]):
        return
    if out.exists():
        raise LeafwardError(
            f"it is not replaced while the root has a problem, so give --out a new file: {trouble}"
        )
    warn(f"the root has a problem: {trouble}")


def _ask(admin: Admin, backup: Iterable[bytes] | None) -> int:
    try:
        return admin.recover(backup)
    except RefusedError as error:
        if error.status != 400:
            raise
        raise InputError(f"{error.detail} (nothing has changed)") from error
    except NoAnswerError as error:
        raise LeafwardError(
            f"{error}. It has recovered wholly or not at all: run `leafward recover` again"
        ) from error


def _running(scenario: Scenario, application: Application) -> Scenario:
    """The scenario in force, once the tree has that application."""
    functions = {function.name for function in application.functions}
    return replace(
        scenario,
        collections=application.collections,
        functions=application.functions,
        clients=tuple(client for client in scenario.clients if client.function in functions),
        secrets=tuple(application.secrets.values),
        alpha=application.alpha,
        tuning=application.tuning,
        limits=application.limits,
    )


def _open(path: Path) -> BinaryIO:
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a regular file, and a backup is read twice")
    try:
        return path.open("rb")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error


def _pieces(file: BinaryIO) -> Iterator[bytes]:
    while piece := file.read(PIECE_BYTES):
        yield piece
