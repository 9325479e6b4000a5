"""Preparing the data folder of an agent that runs by itself, on a real host."""

import os
import sys
from pathlib import Path
from typing import NoReturn

import msgspec

from agent import tokens
from agent.config import AgentConfig, check
from agent.database import Database
from agent.files import replace_file
from agent.tokens import Secrets
from leafward.model import Application, Node, Scenario


def root_of(scenario: Scenario, policy: str) -> tuple[Node, Application]:
    # Imported here, so that a node that only joins starts quickly.
    from deploy.operate.state.prepare import application_of

    root = next(node for node in scenario.nodes if node.parent is None)
    return root, application_of(scenario, policy)


def install(
    config: AgentConfig,
    application: Application | None,
    *,
    link: str | None,
    admin: str | None,
    client: str | None,
) -> None:
    """A token that is not given stays as it was, so that a restart needs none."""
    path = Path(config.secrets_file)
    fresh = not path.exists()
    old = tokens.new_secrets() if fresh else tokens.read(path)
    secrets = Secrets(
        admin=_given(admin, "--admin-token") or old.admin,
        link_key=old.link_key,
        parent_link=_given(link, "--token") or old.parent_link,
        client=_given(client, "--client-token") or old.client,
    )
    check(config, secrets)
    # Opened first, so that a folder of another node, or one in use, is left as it is.
    database = Database(Path(config.data_dir), config.name)
    try:
        # If this folder lies beside the scenario, the mark keeps its tokens out of the sent code.
        Path(config.data_dir, ".leafward-state").touch()
        if fresh or secrets != old:
            tokens.write(path, secrets)
        if application is not None and config.application_file is not None:
            _keep(application, Path(config.application_file))
    finally:
        database.close()
    if admin is None:
        print(f"this node's admin token is in {path}", file=sys.stderr)


def become_agent(config: AgentConfig) -> NoReturn:
    """Replace this process, to shed the scenario's libraries and any tokens in its arguments."""
    path = Path(config.data_dir, "config.json")
    path.write_bytes(msgspec.json.encode(config))
    secret = {"LEAFWARD_TOKEN", "LEAFWARD_ADMIN_TOKEN", "LEAFWARD_CLIENT_TOKEN"}
    environment = {name: value for name, value in os.environ.items() if name not in secret}
    os.execve(sys.executable, [sys.executable, "-P", "-m", "agent", str(path)], environment)


def _keep(application: Application, file: Path) -> None:
    from leafward.application import as_before

    replace_file(file, msgspec.msgpack.encode(as_before(application, file)), private=True)


def _given(token: str | None, flag: str) -> str | None:
    return None if token is None else tokens.check(token.strip(), flag)
