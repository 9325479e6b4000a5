"""Writes and copies on the move: up through outboxes, down in floods, and pulled on demand.

`writes` has a write's way, which ends in `arrivals` at the root. `holdings` says which replicas a
node has, and `sync`, `pulls` and `supply` bring them and keep them current.

What must stay true:

- No write leaves a node before it is on that node's disk.
- Every node on a write's way up keeps it in its outbox until the root has it on disk. A replica
  can therefore be dropped at any time. The root's outbox is always empty.
- A write's name is never used twice: `origins` says why.
- The root applies a write, knows it to be a repeat, or sets it aside. It discards only what was
  written to a collection before that was dropped.
- A node subscribes to a collection before it pulls it, and replays on the answer all that came in
  between. So every incoming replica has a transfer, and a copy misses nothing.
- A replica that updates may have passed by is marked as unsynced until a pull has been answered.
- A tombstone is dropped only behind the horizon: `horizon` says why that is safe.
- A child hears of a new era, or of a fork, before any write that comes after it. Of a partition's,
  it does so if it has subscribed, and otherwise before its copy.
- At the root, updates, pulls and messages about a lead are handled only when each partition that
  they name is in memory.

The policy is asked only through `Advisor`, and no answer of its can break these.
"""
