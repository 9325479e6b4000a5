"""The links that the core knows of: at most one to each neighbour."""

from collections.abc import Callable

from agent.clock import Timers
from agent.core.effects import Disconnect, Send
from agent.core.events import Event, LinkDown, LinkUp, Received
from agent.core.messages import Call, Message, Result
from agent.links.frames import Figures
from agent.links.link import Link, WebSocket
from agent.logs import log, traced
from leafward.model import MB
from leafward.problems import problem
from leafward.settings import Limits

_HEADROOM_MB = 256
"""For messages that cannot be refused. A neighbour that is this far past the limit is dropped."""


class Neighbours:
    def __init__(self, node: str, timers: Timers, feed: Callable[[Event], None]) -> None:
        self.limits = Limits()
        self.links: dict[str, Link] = {}
        self._node = node
        self._timers = timers
        self._feed = feed
        self.connected: set[Link] = set()
        """Also those that are not up yet, or not any more."""

    def link(self, websocket: WebSocket, peer: str, figures: Figures) -> Link:
        return Link(websocket, peer, figures, self._timers, self.adopt, self._deliver)

    async def carry(self, link: Link) -> str:
        """Run a link to its end, and return the reason."""
        self.connected.add(link)
        reason = "this node is stopping"
        try:
            reason = await link.run()
        finally:
            self.connected.discard(link)
            self.drop(link, reason)
        return reason

    def adopt(self, link: Link) -> None:
        """A neighbour that dials again has given up its old connection, though we may not know."""
        if old := self.links.get(link.peer):
            self.drop(old, "a new connection replaces it")
        link.up = True
        self.links[link.peer] = link
        log.info("the link to %r is up", link.peer)
        self._feed(LinkUp(link.peer))

    def drop(self, link: Link, reason: str) -> None:
        if self.links.get(link.peer) is link:
            link.abort(reason)
            del self.links[link.peer]
            log.info("the link to %r is down: %s", link.peer, reason)
            self._feed(LinkDown(link.peer))

    def disconnect(self, order: Disconnect) -> None:
        if link := self.links.pop(order.peer, None):
            log.info("closing the link to %r: %s", order.peer, order.reason)
            link.close(order.reason)

    def send(self, send: Send) -> None:
        link, message = self.links.get(send.peer), send.message
        if link is None:
            return
        shaper, limit_mb = link.shaper, self.limits.link_queue_mb
        if type(message) is Call:
            if shaper.queued_bytes + len(message.payload) > limit_mb * MB:
                self._refuse(link, message)
                return
            if message.trace:
                extra = traced(message.trace)
                log.info("passing %r to %r", message.function, link.peer, extra=extra)
        elif shaper.queued_bytes + shaper.bulk_bytes > (limit_mb + _HEADROOM_MB) * MB:
            self.drop(link, f"its queue is far over limits.link_queue_mb ({limit_mb:g})")
            return
        link.send(message)

    def close(self) -> None:
        for link in self.connected:
            link.close("this node is stopping")

    def _deliver(self, link: Link, message: Message) -> None:
        self._feed(Received(link.peer, message))

    def _refuse(self, link: Link, call: Call) -> None:
        """The core hears of it as if the neighbour had refused."""
        full = problem(
            "unreachable",
            f"the link from {self._node!r} to {link.peer!r} is at "
            f"limits.link_queue_mb ({self.limits.link_queue_mb:g})",
        )
        self._deliver(link, Result(call.id, b"", full, self._node, max(0, len(call.path) - 1)))
