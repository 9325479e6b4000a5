"""The state folder: all that commands need to find, use and resume one tree.

.leafward-state        the folder's format; it also keeps the folder out of an application's files
leafward.lock          held by a command that changes the tree
deployment.json        URLs, and processes or containers
scenario.msgpack       the scenario in force
application.msgpack    what the root deploys when it starts, with its secrets
nodes/NODE/            secrets.json, and on the local back end config.json, output.log and data/
controller/ compose/   the files of the controller, and of the Compose back end

A copy of a folder names the original's processes, ports and containers, and has its tokens. Every
command learns of those from `StateFolder.deployment`, which shows a copy's tree as stopped.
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
from deploy.operate.machine import processes
from deploy.operate.machine.places import is_same
from deploy.operate.record import Deployment
from deploy.operate.state.home import Home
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


class _Configured(Struct):
    data_dir: str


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
        deployment = self._recorded()
        if deployment is not None and not deployment.stopped and not self._controls(deployment):
            deployment.mark_stopped()
        return deployment

    def original(self) -> Path | None:
        """The folder that this one is a copy of, if it shares a tree with one that can be found."""
        deployment = self._recorded()
        if deployment is None or deployment.on != "local":
            return Home(self.path / "compose").elsewhere_at_a_glance()
        folder = _folder_in_use(deployment) or self.configured_for(deployment.root)
        if is_same(folder, self.path):
            return None
        with suppress(OSError, LeafwardError):
            secrets = StateFolder(folder).secrets(deployment.root)
            if secrets.link_key == self.secrets(deployment.root).link_key:
                return folder
        return None

    def configured_for(self, node: str) -> Path:
        """Where this folder was when a local node's configuration was written."""
        with suppress(OSError, msgspec.DecodeError):
            raw = (self.node_dir(node) / "config.json").read_bytes()
            return Path(msgspec.json.decode(raw, type=_Configured).data_dir).parent.parent.parent
        return self.path

    def running(self) -> Deployment:
        deployment = self.deployment()
        if deployment is None or deployment.stopped:
            raise self._no_tree()
        return deployment

    def save_deployment(self, deployment: Deployment) -> None:
        replace_file(self.path / _DEPLOYMENT, msgspec.json.format(msgspec.json.encode(deployment)))

    def record_stop(self, deployment: Deployment) -> None:
        deployment.mark_stopped()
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
        replace_file(self.application_file, msgspec.msgpack.encode(application), private=True)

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

    def _recorded(self) -> Deployment | None:
        if not self.exists():
            return None
        return self._read(_DEPLOYMENT, msgspec.json.Decoder(Deployment).decode)

    def _controls(self, deployment: Deployment) -> bool:
        if deployment.on != "local":
            return self.original() is None
        if (folder := _folder_in_use(deployment)) is not None:
            return is_same(folder, self.path)
        if any(map(processes.is_alive, deployment.members().values())):
            return True  # Their files are gone: the folder was restored, or moved to another disk.
        # With no process to ask, the recorded ports may by now be those of the original's next run.
        return is_same(self.configured_for(deployment.root), self.path)

    def _read(self, name: str, decode: Callable[[bytes], T]) -> T | None:
        try:
            return decode((self.path / name).read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (msgspec.MsgspecError, ValueError) as error:
            raise LeafwardError(f"{self.path / name} is damaged: {error}") from error

    def _no_tree(self) -> LeafwardError:
        if (original := self.original()) is not None:
            return LeafwardError(
                f"no tree is up in {self.path}, which is a copy of {original}: "
                "name that folder with --state to reach its tree"
            )
        return LeafwardError(
            f"no tree is up in {self.path}: start one with `leafward up`, "
            "or name its folder with --state"
        )


def _folder_in_use(deployment: Deployment) -> Path | None:
    """The state folder in which the recorded processes have their logs and stores open."""
    for member in deployment.members().values():
        for file in processes.open_files(member):
            for above in file.parents:
                if above.name in _FOLDERS and os.path.lexists(above.parent / _MARKER):
                    return above.parent
    return None


def _try_lock(file: IO[bytes]) -> bool:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
