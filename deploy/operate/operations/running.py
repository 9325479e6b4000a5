"""Finding a running tree: from its state folder, or from the URL of one of its agents."""

import os
import shlex
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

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
from leafward.partitions import fault_in, is_partition

SURVEY_TIMEOUT_S = 15.0
_UNNAMED = "the agent"


class Kind(NamedTuple):
    consistency: str
    partitioned: bool


def kinds_in(report: Report) -> dict[str, Kind]:
    """The collections that a node holds, or holds partitions of. The root's has them all."""
    whole = {name: of for name, of in report["replicas"].items() if not is_partition(name)}
    kinds = {name: Kind(of["consistency"], False) for name, of in whole.items()}
    return kinds | {name: Kind(of["consistency"], True) for name, of in sums_in(report).items()}


def sums_in(report: Report) -> dict[str, Report]:
    """By collection, a node's partitions in all. An agent of an older release has none."""
    sums: dict[str, Report] = report.get("partitions", {})
    return sums


def kind_of(name: str, partition: str | None, kinds: dict[str, Kind]) -> Kind:
    if name not in kinds:
        collection, _, rest = name.partition("/")
        if rest and collection in kinds and kinds[collection].partitioned:
            raise InputError(f"name a partition as `{collection} --partition {shlex.quote(rest)}`")
        raise unknown("collection", name, kinds)
    if partition is not None and not kinds[name].partitioned:
        raise InputError(f"{name} is not partitioned: leave --partition out")
    if partition is not None and (fault := fault_in(partition)):
        raise InputError(fault)
    return kinds[name]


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

    def collection(self, name: str, partition: str | None = None) -> Kind:
        """Raises InputError unless the root has the collection, and it can have that partition."""
        return kind_of(name, partition, kinds_in(self.root_state()))

    def root_state(self) -> Report:
        report = self.admin.state(self.admin.root)
        if report["node"]["parent"] is not None:
            raise InputError(f"{self.admin.root} is not the root: give --url the root's URL")
        return report

    def reports(self, partition: str | None = None) -> dict[str, Report]:
        """The state of every node that can be had, cut off from the root or not."""
        survey = partial(self._survey, partition=partition)
        reports = ask_each([self.admin.root], survey).get(self.admin.root, {})
        missing = [name for name in self.admin.urls if name not in reports]
        direct = ask_each(missing, lambda node: self.admin.state(node, timeout_s=2), at_once=64)
        # Only a survey shows the nodes that joined later below these.
        tops = [name for name, got in direct.items() if got["node"]["parent"] not in direct]
        for below in ask_each(tops, survey).values():
            reports = below | reports
        return direct | reports

    def _survey(self, top: str, partition: str | None) -> dict[str, Report]:
        if not self.admin.answers(top, "/healthz"):
            raise NoAnswerError(f"{top} does not answer")
        return self.admin.survey(top, SURVEY_TIMEOUT_S, partition)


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
    """Whether the URL is that of the folder's own root, so that the folder must hear of a change.

    An export's recorded URLs are only a guess, so they never count.
    """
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
