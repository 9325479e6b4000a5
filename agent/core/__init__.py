"""Every decision that a node makes, with no clock, socket, file or global random source.

A driver gives `node.Core.handle` one of `events` and the time, and carries out the `effects`
that come back, in order. There are two drivers: the asyncio shell and the simulator.
"""
