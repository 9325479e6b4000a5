"""A call, from its arrival to its reply.

`routing` takes it in and picks its next hop. `runs` gathers its data and, in its turn for the
`cores`, starts its handler. `commits` turns the outcome into writes, and `jobs` ends it. A part
that finds that a call cannot go on as it is gives it back to `routing`, through `advance`.

What must stay true:

- Every call gets exactly one reply, by its deadline, and no commit starts after that.
- A job is waiting, running, sent on or concluded, and never two of these.
- A reply leaves only when all that the call wrote or saw here is on the disk.
- A failure says `not-applied` only if the call has not committed and never can.
- A strong write commits only at the leader, and only if no key that it read has changed.
- All of a call's entries, its receipt and the calls that it sends go into one batch.
- A call runs only on data that covers its bookmark, and its reply's bookmark covers all of that
  data.
- No more calls compute at once than the node has cores, and none waits while one is free.
- A call that has conflicted waits only for calls that queued before it.

The policy is asked only through `Router`, and a choice that cannot work is ignored.
"""
