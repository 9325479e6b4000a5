"""What is wrong with a node, in words that say what mends it."""

from typing import NamedTuple

from agent.core.clock import Clock
from agent.core.disk import Disk
from agent.core.effects import Emit, Log, Records

REFUSAL_S = 8.0
"""A child that is refused dials again well within this, for as long as it runs."""


class _Refusal(NamedTuple):
    reason: str
    contested: bool
    at: float


class Troubles:
    def __init__(self, node: str, clock: Clock, disk: Disk, emit: Emit, records: Records) -> None:
        self._node = node
        self._clock = clock
        self._disk = disk
        self._emit = emit
        self.serving: str | None = None
        """The digest of the application whose code has all imported here."""
        self.code_error: str | None = None
        self.root_is_behind: str | None = None
        """At the root: why it knows itself to lack history. It then takes no write and no child."""
        self._witnesses: dict[str, str] = {}
        self._set_witnesses(records.get("node", {}).get("behind", {}))
        self._refusals: dict[str, _Refusal] = {}
        self._rewound: str | None = None
        if (evidence := records.get("node", {}).get("rewound")) is not None:
            self._rewound = (
                f"the disk of {node} went back in time ({evidence}), so it gave up its leads and "
                "rebuilds its replicas. `leafward set-aside` lists any strong writes that it took "
                "meanwhile, and a restart of the node clears this"
            )
            emit(Log(self._rewound, warning=True))
            disk.put("node", "rewound", None)

    def report(self, serving: str | None, code_error: str | None) -> None:
        """What the driver says of the application's code."""
        self.serving, self.code_error = serving, code_error

    def refused(self, peer: str, reason: str, contested: bool = False) -> None:
        known = self._refusals.get(peer)
        if known is None or known.reason != reason:
            self._emit(Log(reason, warning=True))
        self._refusals[peer] = _Refusal(reason, contested, self._clock.now)

    def linked(self, peer: str) -> None:
        self._refusals.pop(peer, None)

    def accuse(self, witness: str, reason: str) -> None:
        """A child has shown that this root lacks history. A restart does not change that."""
        if witness not in self._witnesses:
            self._set_witnesses(self._witnesses | {witness: reason})
            self._disk.put("node", "behind", self._witnesses)

    def acquit(self, witness: str | None = None) -> None:
        """Withdraw one witness's word that this root is behind, or that of all."""
        if witness is None or witness in self._witnesses:
            left = {
                name: why for name, why in self._witnesses.items() if witness not in (None, name)
            }
            self._set_witnesses(left)
            self._disk.put("node", "behind", left or None)

    def is_contested(self) -> bool:
        """Whether another agent may be running under this node's name."""
        return any(each.contested for each in self._recent(self._clock.now))

    def disk_failure(self) -> str:
        return f"{self._node} cannot write to its disk: {self._disk.failure}"

    def problems(self, now: float) -> list[str]:
        failing = self._disk.failure and f"{self.disk_failure()}. Make room there, or replace it"
        refusals = [each.reason for each in self._recent(now)]
        if self.root_is_behind is not None:
            refusals = []  # It refuses every child, for that one reason.
        unloaded = self.code_error and (
            f"{self.code_error.rstrip('.')}. Mend it and `leafward deploy`, or install what it "
            "needs and restart this node"
        )
        found = failing, unloaded, self.root_is_behind, *refusals, self._rewound
        return list(dict.fromkeys(filter(None, found)))

    def _set_witnesses(self, witnesses: dict[str, str]) -> None:
        self._witnesses, self.root_is_behind = witnesses, next(iter(witnesses.values()), None)

    def _recent(self, now: float) -> list[_Refusal]:
        return [each for each in self._refusals.values() if now - each.at < REFUSAL_S]
