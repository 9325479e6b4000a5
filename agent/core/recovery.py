"""Starting again from the disk, once what is on it has proved to be out of date.

Each of these edits the records and has the driver boot a new core from them, so no part has to
know how to forget. A crash in between changes nothing: the edit is one batch.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from msgspec import convert
from msgspec.structs import replace

from agent.core.effects import Log, Records
from agent.core.leadership import Lead
from agent.core.messages import Mark, Tree
from agent.core.origins import ENROLMENT

if TYPE_CHECKING:
    from agent.core.node import Core


class Recovery:
    def __init__(self, core: Core) -> None:
        self._core = core
        self.due: Callable[[], None] | None = None
        """It is carried out when the event that called for it has been handled."""
        self.halted = False

    def rewind(self, evidence: str, lost: Mark | None = None) -> None:
        """This disk is behind what the tree has had from it, so its leads may have moved on."""
        self.due = self.due or partial(self._rewind, evidence, lost)

    def rebuild(self, tree: Tree) -> None:
        """The root has been recovered, and what this node holds is of a history that has ended."""
        self.due = partial(self._rebuild, tree)

    def recover(self, backup: Records | None, then: Callable[[dict[str, int]], None]) -> None:
        self.due = partial(self._recover, backup, then)

    def adopt_children(self) -> None:
        """To restore a dump at a new root, which no child has joined, is a recovery too."""
        core = self._core
        if core.lineage.tree is None or core.lineage.marks:
            return
        core.lineage.belong(self._next(core.lineage.tree))
        core.releases.ticket = core.disk.ticket
        core.troubles.root_is_behind = None
        core.emit(Log("a restore has made this root the truth: its children rebuild", warning=True))

    def halt(self) -> None:
        core, edit = self._core, self.due
        assert edit is not None
        for job in list(core.calls.jobs.values()):
            core.calls.fail(job, "not-ready", f"{core.node.name} is rebuilding: call again")
        for peer in list(core.links.connected.values()):
            core.links.disconnect(peer, "this node is rebuilding")
        core.disk.forget_waiters()
        self.halted, self.due = True, None
        edit()

    def _rewind(self, evidence: str, lost: Mark | None) -> None:
        core, disk = self._core, self._core.disk
        # An eventual replica is only behind. It serves until a pull mends or replaces it.
        self._drop_replicas([name for name, each in core.replicas.held.items() if each.strong])
        for name, lead in core.leadership.leads.items():
            disk.put("leads", name, Lead(core.node.parent, cuts=lead.cuts, forks=lead.forks))
        if lost is not None:
            core.lineage.own(lost)
        # With a new identity it is sent no token again that it may once have used.
        disk.put("node", "identity", 1 + core.new_id() % (2**48 - 1))
        disk.put("node", "orphaned", lost.children if lost else 0)
        disk.put("node", "rewound", evidence)

    def _rebuild(self, tree: Tree) -> None:
        core, disk = self._core, self._core.disk
        self._keep_replicas()
        self._drop_replicas(list(core.replicas.held))
        unsent = 0
        for parcel in core.replication.outbox.parcels.values():
            is_write = parcel.entry.collection != ENROLMENT and bool(parcel.entry.ops)
            disk.put("outbox", parcel.index, replace(parcel.entry, void=True) if is_write else None)
            unsent += is_write
        for space in "leads", "marks", "node":
            disk.drop(space)
        own = {"application": core.application, "clock": core.clock.tick(), "tree": tree}
        disk.edit("node").update(own | {"identity": 1 + core.new_id() % (2**48 - 1)})
        message = (
            f"the root has been recovered: {core.node.name} rebuilds from it, keeps its replicas "
            f"as dumps, and has {unsent} unsent writes set aside"
        )
        core.emit(Log(message, warning=True))

    def _recover(self, backup: Records | None, then: Callable[[dict[str, int]], None]) -> None:
        core, disk = self._core, self._core.disk
        tree, leads = core.lineage.tree, core.leadership.leads
        assert tree is not None
        if backup is not None:
            self._keep_replicas()
            for space in sorted(disk.spaces):
                disk.drop(space)
            for space, records in backup.items():
                disk.edit(space).update(records)
            own: dict[str | int, Any] = backup.get("node", {})
            tree = convert(own.get("tree"), Tree | None) or tree
            leads = convert(backup.get("leads", {}), dict[str, Lead])
        reason = "the tree was recovered"
        for name, lead in leads.items():
            disk.put("leads", name, Lead(None, cuts=lead.cuts, reason=reason))
        for space in "marks", "leases":
            disk.drop(space)
        core.lineage.belong(tree := self._next(tree))
        disk.put("node", "clock", core.clock.tick())
        disk.after(disk.ticket, partial(then, {"generation": len(tree.generations)}))

    def _next(self, tree: Tree) -> Tree:
        return Tree(tree.id, (*tree.generations, 1 + self._core.new_id() % 2**48))

    def _keep_replicas(self) -> None:
        for name, replica in self._core.replicas.held.items():
            if contents := replica.table.values():
                self._core.disk.keep(name, contents)

    def _drop_replicas(self, names: list[str]) -> None:
        for name in names:
            self._core.disk.drop(self._core.replicas.held[name].space)
            self._core.disk.put("replicas", name, None)
