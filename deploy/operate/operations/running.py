"""Finding a running tree: from its state folder, or from the URL of one of its agents."""

import os
from dataclasses import dataclass
from pathlib import Path

from msgspec.structs import replace

from agent.config import is_address
from agent.tokens import Secrets
from deploy.operate.admin.client import (
    Admin,
    NoAnswerError,
    RefusedError,
    Report,
    ask_each,
    unknown,
)
from deploy.operate.record import EXPORTED, Deployment, Member, Options
from deploy.operate.state.folder import StateFolder
from leafward.errors import InputError
from leafward.model import Scenario

SURVEY_TIMEOUT_S = 15.0
_UNNAMED = "the agent"


@dataclass(frozen=True)
class RunningTree:
    admin: Admin
    deployment: Deployment
    state: StateFolder | None
    """None for a tree that is known by a URL alone."""

    def scenario(self) -> Scenario | None:
        return self.state.scenario() if self.state else None

    def timeout_s(self, function: str) -> float:
        """How long to wait for a call, by which time a working node would have answered."""
        scenario = self.scenario()
        known = {f.name: f.timeout_s for f in (scenario.functions if scenario else ())}
        return known.get(function, 600.0) + 5

    def check_reachable(self, node: str) -> None:
        """Raises InputError unless this node's address is known."""
        if node in self.admin.urls:
            return
        if self.state is not None and node in self.admin.known(self.reports()):
            raise InputError(f"{node} joined later, so its address is not known: give its --url")
        raise unknown("node", node, self.admin.urls)

    def replica_at_root(self, collection: str) -> Report:
        """The root holds every collection, so this also checks the name."""
        root = self.root_state()
        if collection not in root["replicas"]:
            raise unknown("collection", collection, root["replicas"])
        replica: Report = root["replicas"][collection]
        return replica

    def root_state(self) -> Report:
        report = self.admin.state(self.admin.root)
        if report["node"]["parent"] is not None:
            raise InputError(f"{self.admin.root} is not the root: give --url the root's URL")
        return report

    def reports(self) -> dict[str, Report]:
        """The state of every node that can be had, cut off from the root or not."""
        reports = ask_each([self.admin.root], self._survey).get(self.admin.root, {})
        missing = [name for name in self.admin.urls if name not in reports]
        direct = ask_each(missing, lambda node: self.admin.state(node, timeout_s=2), at_once=64)
        # Only a survey shows the nodes that joined later below these.
        tops = [name for name, got in direct.items() if got["node"]["parent"] not in direct]
        for below in ask_each(tops, self._survey).values():
            reports = below | reports
        return direct | reports

    def _survey(self, top: str) -> dict[str, Report]:
        if not self.admin.answers(top, "/healthz"):
            raise NoAnswerError(f"{top} does not answer")
        return self.admin.survey(top, SURVEY_TIMEOUT_S)


def find(state_dir: Path, url: str | None = None, *, as_client: bool = False) -> RunningTree:
    """`as_client` does without the admin token."""
    state = StateFolder(state_dir)
    recorded = state.deployment()
    if url is None or (recorded is not None and _is_root_of(recorded, url)):
        return RunningTree(Admin.open(state_dir), state.running(), state)
    if not is_address(url):
        raise InputError(f"{url!r} is not an agent's URL, such as http://10.0.0.5:8700")
    secrets = _secrets(state, recorded)
    if not (secrets.admin or as_client):
        raise InputError("--url needs the agent's admin token in LEAFWARD_ADMIN_TOKEN")
    return _at(url, recorded.options if recorded else Options(), secrets, as_client)


def _is_root_of(recorded: Deployment, url: str) -> bool:
    """Then the state folder must hear of a change. An export's URLs are only a guess."""
    is_ours = not recorded.stopped and recorded.on != EXPORTED
    return is_ours and recorded.nodes[recorded.root].url == url.rstrip("/")


def _at(url: str, options: Options, secrets: Secrets, as_client: bool) -> RunningTree:
    def tree(name: str) -> RunningTree:
        nodes = {name: Member(url=url.rstrip("/"))}
        deployment = Deployment(on="", shaping="userspace", options=options, root=name, nodes=nodes)
        return RunningTree(Admin(deployment, secrets), deployment, None)

    admin = tree(_UNNAMED).admin
    if as_client:
        return tree(admin.name_at(_UNNAMED))
    try:
        return tree(admin.state(_UNNAMED)["node"]["name"])
    except RefusedError as error:
        raise InputError(f"{error}. Is LEAFWARD_ADMIN_TOKEN this agent's admin token?") from error


def _secrets(state: StateFolder, recorded: Deployment | None) -> Secrets:
    admin, client = (
        os.environ.get(f"LEAFWARD_{role}_TOKEN", "").strip() for role in ("ADMIN", "CLIENT")
    )
    if not all(token.isascii() and token.isprintable() for token in (admin, client)):
        raise InputError(
            "a token is one line of ASCII: check LEAFWARD_ADMIN_TOKEN and LEAFWARD_CLIENT_TOKEN"
        )
    if recorded is None or admin:
        return Secrets(admin=admin, link_key="", client=client or None)
    own = state.secrets(recorded.root)
    return replace(own, client=client or own.client)
