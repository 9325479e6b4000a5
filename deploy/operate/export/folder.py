"""The folder that `leafward export` writes.

docker-compose.yml, stack.yml, or leafward.yaml with secrets.yaml
image/    the build context
state/    the tokens and the application with its secrets, as a state folder for commands
"""

import os
import shutil
from pathlib import Path
from typing import Literal

import msgspec
from msgspec.structs import replace

from agent.config import is_loopback
from agent.files import replace_file
from deploy.operate.containers.context import Context
from deploy.operate.containers.spec import PORT, part
from deploy.operate.export import compose, kubernetes
from deploy.operate.export.description import APPLICATION, Placement, Service, describe
from deploy.operate.export.writing import Document, to_yaml
from deploy.operate.machine import ports
from deploy.operate.record import EXPORTED, Deployment, Member, Options
from deploy.operate.state import prepare
from deploy.operate.state.folder import StateFolder
from leafward.errors import InputError
from leafward.model import MB, Application, Scenario
from leafward.tree import Tree

Target = Literal["compose", "swarm", "kubernetes"]

_MARK = ".leafward-export"
"""`bundle` sends no folder that has this to the nodes as code."""
_LARGEST_SECRET = {"swarm": 499_000, "kubernetes": 190_000}
"""In bytes. `kubectl apply` copies a Secret, in base64, into an annotation of at most 256 KiB."""
_MOST_PARTS = 1000
"""The root's environment names them all, and Linux takes no variable of over 128 KiB."""
_UNKNOWN_SHAPING = "an exported tree is shaped by netem only where a host's kernel has it"


class Export:
    def __init__(self, target: Target, scenario: Scenario, options: Options, out: Path) -> None:
        """Checks all that it is given, and writes nothing."""
        if target != "compose":
            # Other services on the cluster can reach the agents, even with no port published.
            options = replace(options, require_client_token=True)
        _check_folder(out)
        self._target, self._scenario, self._options, self._out = target, scenario, options, out
        # The ports are another machine's, so there is no looking for free ones.
        self._ports = ports.in_a_row(Tree(scenario.nodes).nodes, options.base_port or PORT)
        self._state = StateFolder(out / "state")
        file = self._state.application_file
        self._application = prepare.application_of(scenario, options.policy, file)
        _check_size(self._application, target)
        self.context = Context(scenario, options.policy)

    def write(self, image: str | None, placement: Placement) -> str:
        """Returns the name of the image. Tokens that are already in the folder are kept."""
        self._write_state()
        published = self._target == "compose" or not is_loopback(self._options.host)
        services = describe(
            self._scenario, self._options, self._state, self._ports if published else {}
        )
        if self._target != "compose":
            services[0] = self._in_parts(services[0])
        image = image or self.context.tag
        shutil.rmtree(self._out / "image", ignore_errors=True)
        self.context.write(self._out / "image")
        match self._target:
            case "compose":
                self._save("docker-compose.yml", self._compose(services, image))
                (self._out / ".env").write_text(compose.ENV_FILE)
            case "swarm":
                self._save("stack.yml", compose.stack_file(services, image, placement, self._out))
            case "kubernetes":
                self._save("secrets.yaml", *kubernetes.secrets(services), mode=0o600)
                named = kubernetes.Image(image, content=self.context.tag)
                self._save("leafward.yaml", *kubernetes.workloads(services, named, placement))
        return image

    def _write_state(self) -> None:
        self._out.mkdir(parents=True, exist_ok=True)
        (self._out / _MARK).touch()
        (self._out / ".gitignore").write_text("# Secrets.\n/state/\n/secrets.yaml\n")
        options = self._options
        self._state.create()
        with self._state.locked():
            # The data is in the orchestrator's volumes, so any tree may follow any other here.
            self._state.save_scenario(None)
            prepare.install(self._state, self._scenario, self._application, options, EXPORTED)
            urls = {name: ports.url_of(port, options) for name, port in self._ports.items()}
            record = Deployment(
                on=EXPORTED,
                shaping="netem" if options.shaped else "none",
                options=options,
                root=next(iter(urls)),
                nodes={name: Member(url=url) for name, url in urls.items()},
                warnings=(_UNKNOWN_SHAPING,) if options.shaped else (),
            )
            self._state.save_deployment(record)

    def _in_parts(self, root: Service) -> Service:
        """An application may be too large for one secret, and no image may hold it."""
        content, most = root.files[APPLICATION].read_bytes(), _LARGEST_SECRET[self._target]
        folder = self._state.node_dir(Tree(self._scenario.nodes).root)
        for stale in folder.glob(f"{APPLICATION}.*"):
            stale.unlink()
        if len(content) <= most:
            return root
        files = {name: path for name, path in root.files.items() if name != APPLICATION}
        for number, start in enumerate(range(0, len(content), most)):
            name = part(APPLICATION, number)
            files[name] = folder / name
            replace_file(files[name], content[start : start + most], private=True)
        return replace(root, files=files)

    def _compose(self, services: list[Service], image: str) -> Document:
        document = compose.compose_file(services, image, self._options.host, self._out)
        for service in services:
            entry = document["services"][service.host]
            entry["restart"] = "unless-stopped"
            if service.spec.agent:
                entry["healthcheck"] = compose.healthcheck(service)
        compose.build_with(document["services"][services[0].host], {"context": "./image"})
        return document

    def _save(self, name: str, *documents: Document, mode: int = 0o666) -> None:
        path = self._out / name
        path.unlink(missing_ok=True)
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
            file.write(to_yaml(*documents))


def _check_size(application: Application, target: Target) -> None:
    if target not in _LARGEST_SECRET:
        return
    size, most = len(msgspec.msgpack.encode(application)), _MOST_PARTS * _LARGEST_SECRET[target]
    if size > most:
        raise InputError(
            f"the application comes to {size / MB:.0f} MB with its `initial` values, and the most "
            f"on {target} is {most / MB:.0f}: load that data with `leafward restore` instead"
        )


def _check_folder(out: Path) -> None:
    is_new = not out.exists() or (out.is_dir() and not any(out.iterdir()))
    if not (is_new or (out / _MARK).exists()):
        raise InputError(f"{out} holds something other than an export: give --out a new folder")
