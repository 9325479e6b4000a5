"""Where replicas and leads should be, and where calls should run. This room only advises.

`policy` has the hooks that lower rooms call, `site` all that a policy may know and do, and
`policies` the built-in ones. `epochs` gives them their rounds of gossip.

What must stay true:

- A policy touches its node only through a `Site`, and nothing that it does there can break a
  guarantee. A change to a policy therefore needs no change in another room.
- One policy is in the `Seat` at a time. The timers of one that a deploy has replaced never fire.
- What a policy says to a neighbour is heard only by a policy of the same name.
- A user's policy that raises fails no call.
"""
