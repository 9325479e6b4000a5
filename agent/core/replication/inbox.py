"""At the root: a message that names a partition on the shelf waits until that is read in.

So does all that follows it on its link. To the protocols that is only a slower link, and they can
take it that what a message names is in memory. A call needs no such order, and waits by itself.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from msgspec import Struct

from agent.core.data.shelf import Shelf
from agent.core.messages import Claim, Message, Pull, Renew, TakeLead, Updates
from agent.core.tree.peer import Peer


class _Letter(Struct):
    message: Message
    names: list[str]
    is_ready: bool = False


@dataclass(eq=False)
class Inbox:
    _shelf: Shelf
    _deliver: Callable[[Peer, Message], None]

    def __post_init__(self) -> None:
        self._queues: dict[Peer, deque[_Letter]] = {}

    def receive(self, peer: Peer, message: Message) -> None:
        names = _named_in(message)
        if peer not in self._queues and not (names and self._shelf.absent(names)):
            self._deliver(peer, message)
            return
        letter = _Letter(message, names)
        self._queues.setdefault(peer, deque()).append(letter)
        self._shelf.pin(names, partial(self._ready, peer, letter))

    def _ready(self, peer: Peer, letter: _Letter) -> None:
        letter.is_ready, queue = True, self._queues[peer]
        while queue and queue[0].is_ready:
            first = queue.popleft()
            if peer.is_open:
                self._deliver(peer, first.message)
            self._shelf.unpin(first.names)
        if not queue:
            del self._queues[peer]


def _named_in(message: Message) -> list[str]:
    if isinstance(message, Updates):
        return list({entry.collection: None for entry in message.entries})
    if isinstance(message, Renew):
        return [tenure.collection for tenure in message.tenures]
    return [message.collection] if isinstance(message, Pull | Claim | TakeLead) else []
