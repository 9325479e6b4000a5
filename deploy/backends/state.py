"""The state folder: all that commands need to find, use and resume one tree.

.leafward-state        the folder's format; it also keeps the folder out of an application's files
leafward.lock          held by a command that changes the tree
deployment.json        URLs, and processes or containers
scenario.msgpack       the scenario in force
application.msgpack    what the root deploys when it starts
nodes/NODE/            secrets.json, and on the local back end config.json, output.log and data/
controller/ compose/   the files of the controller, and of the Compose back end
"""

import fcntl
import hashlib
import os
import re
import shutil
import time
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, TypeVar

import msgspec
from msgspec import Struct

from agent import tokens
from agent.files import replace_file
from deploy.backends.base import Deployment
from leafward import values
from leafward.errors import InputError, LeafwardError
from leafward.model import Application, Scenario

FORMAT = 1
LOCK_PATIENCE_S = 60.0

_MARKER = ".leafward-state"
_LOCK = "leafward.lock"
_DEPLOYMENT = "deployment.json"
_SCENARIO = "scenario.msgpack"
_APPLICATION = "application.msgpack"
_FILES = (_DEPLOYMENT, _SCENARIO, _APPLICATION)
_FOLDERS = ("nodes", "controller", "compose")

T = TypeVar("T")


class _Marker(Struct):
    format: int


def slug(name: str) -> str:
    """A name made fit for a file or a DNS label. No two names share one, even ignoring case."""
    if len(name) <= 40 and re.fullmatch(r"[a-z0-9]+(-[a-z0-9]+)*", name):
        return name
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    stem = "-".join(re.findall(r"[a-z0-9]+", plain[:24])) or "node"
    return f"{stem}--{hashlib.sha256(name.encode(errors='surrogatepass')).hexdigest()[:12]}"


class StateFolder:
    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.application_file = self.path / _APPLICATION

    def exists(self) -> bool:
        """Whether a tree has used this folder. A newer format is refused."""
        marker = self._read(_MARKER, msgspec.json.Decoder(_Marker).decode)
        if marker is not None and marker.format > FORMAT:
            raise InputError(
                f"{self.path} has format {marker.format} and this release reads up to {FORMAT}: "
                "upgrade Leafward"
            )
        return marker is not None

    def create(self) -> None:
        """Take the folder into use, unless that would put another's files at risk of `wipe`."""
        if self.exists():
            return
        for name in (*_FILES, *_FOLDERS):
            if os.path.lexists(self.path / name):
                raise InputError(
                    f"{self.path} is not a state folder, and its {name!r} is in the way: "
                    "give --state a new folder"
                )
        try:
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            replace_file(self.path / _MARKER, msgspec.json.encode(_Marker(FORMAT)))
        except OSError as error:
            raise InputError(f"cannot keep state in {self.path}: {error.strerror}") from error

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other commands, and other threads, from changing the tree. Not re-entrant."""
        if not self.exists():
            raise self._no_tree()
        with (self.path / _LOCK).open("ab") as lock:
            deadline = time.monotonic() + LOCK_PATIENCE_S
            while not _try_lock(lock):
                if time.monotonic() > deadline:
                    raise LeafwardError(f"another command is changing the tree in {self.path}")
                time.sleep(0.05)
            yield

    def wipe(self) -> None:
        """Delete what Leafward put here, and the folder too if that leaves it empty."""
        if not self.exists():
            return
        for name in _FOLDERS:
            with suppress(FileNotFoundError):
                shutil.rmtree(self.path / name)
        # The marker goes last, so that an interrupted wipe can be run again.
        for name in (*_FILES, _LOCK, _MARKER):
            (self.path / f"{name}.partial").unlink(missing_ok=True)
            (self.path / name).unlink(missing_ok=True)
        with suppress(OSError):
            self.path.rmdir()

    def deployment(self) -> Deployment | None:
        """The last record, whether or not the tree is still up."""
        if not self.exists():
            return None
        return self._read(_DEPLOYMENT, msgspec.json.Decoder(Deployment).decode)

    def running(self) -> Deployment:
        deployment = self.deployment()
        if deployment is None or deployment.stopped:
            raise self._no_tree()
        return deployment

    def save_deployment(self, deployment: Deployment) -> None:
        replace_file(self.path / _DEPLOYMENT, msgspec.json.format(msgspec.json.encode(deployment)))

    def record_stop(self, deployment: Deployment) -> None:
        for member in deployment.members().values():
            member.pid = member.started = member.container = None
        deployment.stopped = True
        self.save_deployment(deployment)

    def last_scenario(self) -> Scenario | None:
        """None if there is no data to resume from."""
        return self._read(_SCENARIO, lambda raw: msgspec.convert(values.unpack(raw), Scenario))

    def scenario(self) -> Scenario:
        """The one in force: that of `up`, as `deploy` and `drain` have changed it since."""
        if (scenario := self.last_scenario()) is None:
            raise self._no_tree()
        return scenario

    def save_scenario(self, scenario: Scenario | None) -> None:
        """After None, any tree may come next."""
        if scenario is None:
            (self.path / _SCENARIO).unlink(missing_ok=True)
        else:
            document = msgspec.to_builtins(scenario, builtin_types=(bytes,))
            replace_file(self.path / _SCENARIO, values.pack(document))

    def save_application(self, application: Application) -> None:
        replace_file(self.application_file, msgspec.msgpack.encode(application))

    def node_dir(self, node: str) -> Path:
        return self.path / "nodes" / slug(node)

    def secrets_file(self, node: str) -> Path:
        return self.node_dir(node) / "secrets.json"

    def secrets(self, node: str) -> tokens.Secrets:
        return tokens.read(self.secrets_file(node))

    def already_up(self) -> InputError:
        return InputError(
            f"a tree is already up in {self.path}: `leafward down` stops it, "
            "and another --state runs a second one beside it"
        )

    def _read(self, name: str, decode: Callable[[bytes], T]) -> T | None:
        try:
            return decode((self.path / name).read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (msgspec.MsgspecError, ValueError) as error:
            raise LeafwardError(f"{self.path / name} is damaged: {error}") from error

    def _no_tree(self) -> LeafwardError:
        return LeafwardError(
            f"no tree is up in {self.path}: start one with `leafward up`, "
            "or name its folder with --state"
        )


def _try_lock(file: IO[bytes]) -> bool:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
