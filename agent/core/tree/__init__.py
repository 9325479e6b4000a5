"""Neighbours: the links to them, what lies beyond each child, and questions to a whole subtree.

What must stay true:

- There is one `Peer` for each connection. What is sent to a peer after its link has closed goes
  nowhere, so a reply never reaches a neighbour that has forgotten the question.
- A peer is up only once `operations.handshake` has admitted it, and only then are its messages
  handled.
- Messages to a peer leave in order, and updates that wait in `Peer.unsent` go ahead of the next.
  The exception is a backlog of updates. Beats, refusals and weights pass all of it. Calls, their
  data, leases and policies' notes pass it unless it holds a token, a release or a fence.
- Only children that are up have an entry in the reachability table, and a parent that is up has
  been told of every change in what this subtree holds.
- A deadline that crosses a link may become earlier, and never later.
"""
