"""What a tree holds and has moved, gathered by surveys that travel up its own links."""

import asyncio
from collections import defaultdict
from collections.abc import Mapping
from statistics import fmean
from typing import TypeVar

import aiohttp
import msgspec
from msgspec import Struct, field

from deploy.experiment.load.target import Target
from deploy.experiment.results import Sample, Share, Usage
from deploy.experiment.usage import Odometer
from leafward.errors import LeafwardError
from leafward.tree import Tree

_SURVEY_TIMEOUT_S = 8.0
_BRANCH_EVERY_S = 0.05
_ALL_BRANCHES_S = 0.5

T = TypeVar("T")


class Replica(Struct):
    leader: bool = False


class Moved(Struct):
    copied: float = 0.0
    fetched: float = 0.0
    updates: float = 0.0


class Work(Struct):
    busy_s: float = 0.0
    queue_s: float = 0.0


class Link(Struct):
    sent_mb: float = 0.0


class NodeState(Struct, kw_only=True):
    """The part of a node's `state` that a run records. The rest is skipped unparsed."""

    booted_at: float | None = None
    replicas: dict[str, Replica] = field(default_factory=dict)
    partitions: dict[str, Share] = field(default_factory=dict)
    storage_mb: float = 0.0
    moved_mb: Moved = field(default_factory=Moved)
    exec_ms: dict[str, float] = field(default_factory=dict)
    load: Work = field(default_factory=Work)
    links: dict[str, Link] = field(default_factory=dict)

    @property
    def usage(self) -> Usage:
        sent_mb = {peer: link.sent_mb for peer, link in self.links.items()}
        return Usage(self.load.busy_s, self.load.queue_s, sent_mb)


class Census:
    """Turns surveys into samples. A node's own counters start again each time that it does."""

    def __init__(self) -> None:
        self.samples: list[Sample] = []
        self.answering: Mapping[str, NodeState] = {}
        self._last_seen: dict[str, NodeState] = {}
        self._moved = Moved()
        self._odometer = Odometer()

    def add(self, at_s: float, states: Mapping[str, NodeState]) -> None:
        if self.samples:
            for name, state in states.items():
                self._count_since(self._last_seen.get(name), state)
        self._last_seen.update(states)
        self.answering = states
        shares = [share for state in states.values() for share in state.partitions.values()]
        replicas = sum(len(state.replicas) for state in states.values())
        replicas += sum(share.replicas for share in shares)
        storage_mb = sum(state.storage_mb for state in states.values())
        moved = self._moved
        usage = self._odometer.read({n: (s.booted_at, s.usage) for n, s in states.items()})
        self.samples.append(
            Sample(at_s, replicas, storage_mb, moved.copied, moved.fetched, moved.updates, usage)
        )

    def placement(self) -> tuple[dict[str, list[str]], dict[str, str]]:
        """Replicas and leaders. Of two claims to lead, the one on the root's side comes first."""
        replicas: dict[str, list[str]] = {}
        leaders: dict[str, str] = {}
        for name, state in self.answering.items():
            for collection, replica in state.replicas.items():
                replicas.setdefault(collection, []).append(name)
                if replica.leader:
                    leaders.setdefault(collection, name)
        return replicas, leaders

    def exec_ms(self) -> dict[str, float]:
        measured = defaultdict(list)
        for state in self._last_seen.values():
            for function, exec_ms in state.exec_ms.items():
                measured[function].append(exec_ms)
        return {function: fmean(figures) for function, figures in measured.items()}

    def _count_since(self, before: NodeState | None, now: NodeState) -> None:
        base = before.moved_mb if before and before.booted_at == now.booted_at else Moved()
        self._moved.copied += now.moved_mb.copied - base.copied
        self._moved.fetched += now.moved_mb.fetched - base.fetched
        self._moved.updates += now.moved_mb.updates - base.updates


class Surveyor:
    def __init__(self, target: Target, session: aiohttp.ClientSession) -> None:
        self._target = target
        self._session = session
        self._tree = Tree(target.scenario.nodes)
        self._has_strangers = False

    async def survey(self) -> dict[str, NodeState]:
        """Every node that answers. In a whole tree this is one request, to the root."""
        states = await self._ask(self._tree.root)
        self._has_strangers = not states.keys() <= self._tree.nodes.keys()
        return await self._complete(states)

    async def survey_gently(self) -> dict[str, NodeState]:
        """A branch at a time. To wake all the agents of one machine at once would delay calls."""
        if self._has_strangers:
            return await self.survey()  # Only the root can lead to a child that joined later.
        root = self._tree.root
        state = await self._get(root, "state", NodeState)
        return await self._complete({} if state is None else {root: state}, _BRANCH_EVERY_S)

    async def _complete(
        self, states: dict[str, NodeState], gap_s: float = 0
    ) -> dict[str, NodeState]:
        """What is missing may only be cut off, or below a dead node, so it is asked directly."""
        tops = [self._tree.root]
        while tops := [top for asked in tops for top in self._missing_below(asked, states)]:
            gap_s = min(gap_s, _ALL_BRANCHES_S / len(tops))
            asking = (self._ask(top, place * gap_s) for place, top in enumerate(tops))
            for found in await asyncio.gather(*asking):
                states.update(found)
        return states

    def _missing_below(self, top: str, states: Mapping[str, NodeState]) -> list[str]:
        missing = []
        for child in self._tree.children[top]:
            missing += self._missing_below(child, states) if child in states else [child]
        return missing

    async def _ask(self, top: str, delay_s: float = 0) -> dict[str, NodeState]:
        await asyncio.sleep(delay_s)
        return await self._get(top, "survey/state", dict[str, NodeState]) or {}

    async def _get(self, node: str, route: str, shape: type[T]) -> T | None:
        url = self._target.urls[node]
        try:
            async with self._session.get(
                f"{url}/admin/{route}",
                headers={"Authorization": f"Bearer {self._target.admin_token}"},
                ssl=self._target.tls or True,
                timeout=aiohttp.ClientTimeout(total=_SURVEY_TIMEOUT_S),
            ) as response:
                if response.status in (401, 403):
                    raise LeafwardError(f"{node} at {url} refused the admin token")
                response.raise_for_status()
                return msgspec.json.decode(await response.read(), type=shape)
        except (aiohttp.ClientError, OSError, msgspec.DecodeError):
            return None
