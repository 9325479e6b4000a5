import asyncio
import socket
from contextlib import ExitStack

import uvloop

from agent.api.listener import Listener


def test_a_crowd_of_connections_is_accepted_in_a_few_turns():
    accepted = []

    class Protocol(asyncio.Protocol):
        def connection_made(self, transport):
            accepted.append(transport)
            transport.close()

    async def crowd():
        listener = Listener("localhost", 0, Protocol, None)
        with ExitStack() as clients:
            for _ in range(50):
                clients.enter_context(socket.create_connection(("127.0.0.1", listener.port)))
            listener.start()
            for _ in range(10):
                await asyncio.sleep(0)
            listener.close()

    uvloop.run(crowd())
    assert len(accepted) == 50
