"""Every decision that a node makes, with no clock, socket, file or global random source.

A driver gives `node.Core.handle` one of `events` and the time, and carries out the `effects`
that come back, in order. There are two drivers: the asyncio shell and the simulator.

The parts stand in rooms, one above another:

    node          builds the parts, dispatches events, and passes news up
    operations    operators' requests, a node's joining, leaving and recovering, and expiry
    placement     where replicas and leads should be
    calls         a call, from its arrival to its reply
    sending       calls that handlers send, until they are done
    leadership    moving a strong collection's lead, and keeping it single
    replication   writes and copies on the move
    tree          neighbours
    data          one node's replicas
    the ground    the other modules here: messages, events, time, the disk and its lineage

A part is given all that it uses when it is built, each from its own room or a lower one. It reaches
a higher room only through a function that it is given, and `node` says who that is. Each room opens
with what must stay true in it. In tests, `Core.check` asserts after each step what can be read from
one node's state, and `leafward verify` checks the rest from outside.
"""
