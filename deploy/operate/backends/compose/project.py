"""One Compose project. Compose makes its parts, and the docker package does the rest."""

import io
import os
import secrets
import tarfile
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path, PurePosixPath
from tempfile import TemporaryFile
from typing import Any

from docker import DockerClient
from docker.errors import APIError, NotFound

from agent.files import replace_file
from deploy.operate.containers.spec import DATA, LINK_FAULTS
from deploy.operate.export.compose import STOP_GRACE_S, V1_SETTINGS
from deploy.operate.export.writing import Document, to_yaml
from deploy.operate.machine import engine
from deploy.operate.machine.interrupts import uninterrupted
from deploy.operate.machine.places import is_same
from deploy.operate.state.home import FOLDER_LABEL, PROJECT_LABEL, Home
from leafward.errors import LeafwardError

_SERVICE = "com.docker.compose.service"
_ALIVE = ("running", "paused")


class Project:
    def __init__(self, client: DockerClient, folder: Path) -> None:
        self._client = client
        self._api = client.api
        self.folder = folder
        # Random, so that a new state folder in an old one's place never finds the old volumes.
        name_file = folder / "project"
        if not name_file.exists():
            folder.mkdir(exist_ok=True)
            replace_file(name_file, f"leafward-{secrets.token_hex(4)}".encode())
        self.name = name_file.read_text()
        self._filter = {"label": f"{PROJECT_LABEL}={self.name}"}
        self._home = Home(folder)

    def original(self) -> Path | None:
        """The state folder whose project this really is, if ours is only a copy of that one."""
        return self._home.elsewhere(self._api)

    def claim(self) -> None:
        self._home.claim(self._api)

    def create(self, compose: list[str], document: Document) -> dict[str, str]:
        """Make the network, volumes and containers. Returns the containers' names, by service."""
        (self.folder / "docker-compose.yml").write_text(to_yaml(document))
        self._make(compose)
        return {found["Labels"][_SERVICE]: _name(found) for found in self._containers()}

    def follow_move(self, container: str) -> None:
        """Make a container that is not running anew, if it is stranded. Its link faults stay."""
        if self.status(container) in _ALIVE or not self._is_stranded(container):
            return
        service = self._api.inspect_container(container)["Config"]["Labels"][_SERVICE]
        link_faults, compose = self._exported(container, LINK_FAULTS), engine.compose_command()
        self._remove(container)
        self._make(compose, "--no-deps", service)
        if link_faults is not None:
            self.write(container, LINK_FAULTS, link_faults)

    def start(self, containers: Iterable[str]) -> None:
        _on_each(containers, self._api.start)

    def alive(self) -> set[str]:
        return {_name(found) for found in self._containers() if found["State"] in _ALIVE}

    def remove(self, *, gently: bool, volumes: bool) -> None:
        if gently:
            _on_each(self.alive(), self._stop)
        _on_each(map(_name, self._containers()), self._remove)
        for network in self._api.networks(filters=self._filter):
            self._api.remove_network(network["Id"])
        if volumes:
            _on_each(self.volumes(), self._api.remove_volume)
            self._home.release(self._api)

    def volumes(self) -> list[str]:
        return [found["Name"] for found in self._api.volumes(filters=self._filter)["Volumes"] or ()]

    def status(self, container: str) -> str:
        return str(self._api.inspect_container(container)["State"]["Status"])

    def kill(self, container: str) -> None:
        try:
            self._api.kill(container)
        except APIError:
            if self.status(container) in _ALIVE:
                raise
        self._api.wait(container)

    def set_paused(self, container: str, paused: bool) -> None:
        if (self.status(container) == "paused") != paused:
            (self._api.pause if paused else self._api.unpause)(container)

    def empty_volume(self, container: str) -> None:
        """Of a container that is not running. Docker removes no volume that one refers to."""
        image = self._api.inspect_container(container)["Image"]
        command = ["find", str(DATA), "-mindepth", "1", "-delete"]
        engine.run_once(self._client, image, command, volumes_from=[container], network_mode="none")

    def read(self, container: str, path: PurePosixPath) -> bytes:
        """Empty if there is no such file."""
        if self._is_stranded(container):
            return self._shell(container, '[ ! -e "$1" ] || cat "$1"', str(path))
        try:
            chunks, _ = self._api.get_archive(container, str(path))
        except NotFound:
            return b""
        with tarfile.open(fileobj=io.BytesIO(b"".join(chunks))) as archive:
            file = archive.extractfile(path.name)
            assert file is not None
            return file.read()

    def write(self, container: str, path: PurePosixPath, content: bytes) -> None:
        """Unlike a command, this also works in a container that is stopped or paused."""
        if self._is_stranded(container):
            self._shell(container, 'printf %s "$2" > "$1"', str(path), content.decode())
            return
        packed, member = io.BytesIO(), tarfile.TarInfo(path.name)
        member.size = len(content)
        with tarfile.open(fileobj=packed, mode="w") as archive:
            archive.addfile(member, io.BytesIO(content))
        self._api.put_archive(container, str(path.parent), packed.getvalue())

    def log(self, container: str, *, follow: bool = False) -> Iterable[bytes]:
        if follow:
            return self._api.logs(container, stream=True, follow=True)
        return [self._api.logs(container)]

    def _is_stranded(self, container: str) -> bool:
        """Whether it mounts its secrets from where the folder was before a move.

        Docker then neither starts it nor copies files to and from it.
        """
        labels = self._api.inspect_container(container)["Config"]["Labels"]
        return not is_same(Path(labels.get(FOLDER_LABEL, self.folder)), self.folder)

    def _exported(self, container: str, path: PurePosixPath) -> bytes | None:
        """A slow way to a file, which needs none of the container's mounts."""
        with TemporaryFile() as whole:
            whole.writelines(self._api.export(container))
            whole.seek(0)
            with tarfile.open(fileobj=whole) as archive, suppress(KeyError):
                file = archive.extractfile(str(path.relative_to("/")))
                return None if file is None else file.read()
        return None

    def _shell(self, container: str, script: str, *arguments: str) -> bytes:
        if self.status(container) == "paused":
            raise LeafwardError(f"{container} is paused, and its state folder has moved: resume it")
        command = ["sh", "-c", script, "sh", *arguments]
        status, output = self._client.containers.get(container).exec_run(command)
        assert isinstance(output, bytes)
        if status != 0:
            raise LeafwardError(f"in {container}: {output.decode(errors='replace').strip()}")
        return output

    def _make(self, compose: list[str], *only: str) -> None:
        # The user's settings are for their own projects.
        env = {key: value for key, value in os.environ.items() if not key.startswith("COMPOSE_")}
        env |= V1_SETTINGS
        command = [*compose, "-p", self.name, "-f", "docker-compose.yml", "up", "--no-start"]
        failure = "Compose could not create the containers"
        engine.run([*command, *only], failure, cwd=self.folder, env=env, finish=True)

    def _containers(self) -> list[dict[str, Any]]:
        return list(self._api.containers(all=True, filters=self._filter))

    def _stop(self, container: str) -> None:
        with suppress(NotFound):
            self.set_paused(container, False)
            self._api.stop(container, timeout=STOP_GRACE_S)

    def _remove(self, container: str) -> None:
        with suppress(NotFound):
            self._api.remove_container(container, force=True)


def _name(container: dict[str, Any]) -> str:
    return str(container["Names"][0]).removeprefix("/")


def _on_each(containers: Iterable[str], act: Callable[[str], object]) -> None:
    """In order, a few at a time. However this ends, no request is still on its way."""
    pool = ThreadPoolExecutor(engine.AT_ONCE)
    try:
        for container, done in [(name, pool.submit(act, name)) for name in containers]:
            try:
                done.result()
            except APIError as error:
                raise LeafwardError(
                    f"Docker refused, for {container}: {error.explanation}"
                ) from error
    finally:
        with uninterrupted():
            pool.shutdown(cancel_futures=True)
