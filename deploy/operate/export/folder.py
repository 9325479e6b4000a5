"""The folder that `leafward export` writes.

docker-compose.yml, stack.yml, or leafward.yaml with secrets.yaml
image/    the build context
state/    the tokens and the application, as a state folder that commands can use
"""

import os
import shutil
from pathlib import Path
from typing import Literal

from msgspec.structs import replace

from agent.config import is_loopback
from deploy.operate.containers.context import Context
from deploy.operate.containers.spec import PORT
from deploy.operate.export import compose, kubernetes
from deploy.operate.export.description import APPLICATION, Placement, Service, describe
from deploy.operate.export.writing import Document, to_yaml
from deploy.operate.machine import ports
from deploy.operate.record import EXPORTED, Deployment, Member, Options
from deploy.operate.state import prepare
from deploy.operate.state.folder import StateFolder
from leafward.errors import InputError
from leafward.model import Scenario
from leafward.tree import Tree

Target = Literal["compose", "swarm", "kubernetes"]

_MARK = ".leafward-export"
"""`bundle` sends no folder that has this to the nodes as code."""
_LARGEST_SECRET = 500_000
"""Swarm's limit, in bytes. That of Kubernetes is twice as much."""
_UNKNOWN_SHAPING = "an exported tree is shaped by netem only where a host's kernel has it"


class Export:
    def __init__(self, target: Target, scenario: Scenario, options: Options, out: Path) -> None:
        """Checks all that it is given, and writes nothing."""
        if target != "compose":
            # Other services on the cluster can reach the agents, even with no port published.
            options = replace(options, require_client_token=True)
        _check_folder(out)
        self._target, self._scenario, self._options, self._out = target, scenario, options, out
        # They are another machine's, so there is no looking for free ones.
        self._ports = ports.in_a_row(Tree(scenario.nodes).nodes, options.base_port or PORT)
        self._application = prepare.application_of(scenario, options.policy)
        self._state = StateFolder(out / "state")
        self.context = Context(scenario, options.policy)

    def write(self, image: str | None, placement: Placement) -> str:
        """Returns the name of the image. Tokens that are already in the folder are kept."""
        self._write_state()
        published = self._target == "compose" or not is_loopback(self._options.host)
        services = describe(
            self._scenario, self._options, self._state, self._ports if published else {}
        )
        if self._target != "compose":
            services[0] = self._within_secret_limit(services[0])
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
                self._save("leafward.yaml", *kubernetes.workloads(services, image, placement))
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

    def _within_secret_limit(self, root: Service) -> Service:
        """An application that is too large for a secret goes into the image."""
        content = root.files[APPLICATION].read_bytes()
        if len(content) < _LARGEST_SECRET:
            return root
        assert root.spec.agent is not None
        agent = replace(root.spec.agent, application_file=self.context.add(APPLICATION, content))
        files = {name: path for name, path in root.files.items() if name != APPLICATION}
        return replace(root, spec=replace(root.spec, agent=agent), files=files)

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


def _check_folder(out: Path) -> None:
    is_new = not out.exists() or (out.is_dir() and not any(out.iterdir()))
    if not (is_new or (out / _MARK).exists()):
        raise InputError(f"{out} holds something other than an export: give --out a new folder")
