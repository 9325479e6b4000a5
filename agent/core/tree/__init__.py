"""Neighbours: the links to them, what lies beyond each child, and questions to a whole subtree.

What must stay true:

- There is one `Peer` for each connection. What is sent to a peer after its link has closed goes
  nowhere, so a reply never reaches a neighbour that has forgotten the question.
- A peer is up only once `operations.handshake` has admitted it, and only then are its messages
  handled.
- Messages to a peer leave in order. Updates that wait in `Peer.unsent` go ahead of the next one.
  Only calls, their data, leases and policies' notes pass a backlog of updates, and never a token.
- Only children that are up have an entry in the reachability table, and a parent that is up has
  been told of every change in what this subtree holds.
- A deadline that crosses a link may become earlier, and never later.
"""
