"""At the root: sending a call to each function that has an `every_s`.

A turn is skipped while the last call is not done, and turns that the root was away for are made up
by one call. Of the calls that were given up only the latest is kept, or they would be without end.
"""

from collections.abc import Callable
from dataclasses import InitVar, dataclass
from functools import partial

from msgspec import Struct, convert

from agent.core.catalogue import Catalogue
from agent.core.clock import Clock
from agent.core.disk import Disk
from agent.core.effects import Records
from agent.core.sending.backlog import Backlog
from agent.core.sending.dispatch import Dispatch
from agent.core.sending.post import Post, Sent
from agent.core.sending.timetable import PAUSE_S
from leafward.values import pack

_SPACE = "periodic"


class _Turn(Struct, array_like=True, frozen=True):
    due: float
    """In the tree's time."""
    every_s: float
    last: str = ""
    failed: str = ""
    """The ids of the last call, and of the last before it that was given up."""


@dataclass(eq=False)
class Periodic:
    _clock: Clock
    _disk: Disk
    _catalogue: Catalogue
    _backlog: Backlog
    _dispatch: Dispatch
    _new_id: Callable[[], str]
    records: InitVar[Records]

    def __post_init__(self, records: Records) -> None:
        self._turns = convert(records.get(_SPACE, {}), dict[str, _Turn])

    def boot(self) -> None:
        for name, turn in self._turns.items():
            self._await(name, turn)

    def review(self) -> None:
        """The tree's time jumps when a neighbour confirms how long the root was away."""
        for name, turn in list(self._turns.items()):
            if turn.due <= self._backlog.now_s():
                self._send(name, turn)

    def deployed(self) -> None:
        wanted = {name: f.every_s for name, f in self._catalogue.functions.items() if f.every_s}
        for name in [name for name in self._turns if name not in wanted]:
            del self._turns[name]
            self._disk.put(_SPACE, name, None)
        for name, every_s in wanted.items():
            due = self._backlog.now_s() + every_s
            if (old := self._turns.get(name)) is None:
                self._set(name, _Turn(due, every_s))
            elif old.every_s != every_s:
                self._set(name, _Turn(min(old.due, due), every_s, old.last, old.failed))

    def _set(self, name: str, turn: _Turn) -> None:
        self._turns[name] = turn
        self._disk.put(_SPACE, name, turn)
        self._await(name, turn)

    def _await(self, name: str, turn: _Turn) -> None:
        wait_s = max(PAUSE_S, turn.due - self._backlog.now_s())
        self._clock.after(wait_s, partial(self._send, name, turn))

    def _send(self, name: str, turn: _Turn) -> None:
        if self._turns.get(name) is not turn:
            return
        backlog, last, failed = self._backlog, turn.last, turn.failed
        if last in backlog.undelivered:
            self._dispatch.clear([failed])
            last, failed = "", last
        if last not in backlog.calls:
            last = self._new_id()
            self._dispatch.take(Post((Sent(last, name, pack(None)),)))
        missed = max(0.0, backlog.now_s() - turn.due) // turn.every_s
        self._set(name, _Turn(turn.due + (missed + 1) * turn.every_s, turn.every_s, last, failed))
