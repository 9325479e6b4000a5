version: 1

nodes:
  - {name: cloud}
  - {name: edge, parent: cloud, latency_ms: 5}
  - {name: other, parent: cloud, latency_ms: 5}

collections:
  - {name: seats, consistency: strong, initial: {AZ204: 180}}
  - {name: rooms, consistency: strong}
  - {name: notes, consistency: eventual, initial: {visits: 10, stale: 1}}

functions:
  - {name: book, handler: "handlers.py:book", writes: [seats]}
  - {name: left, handler: "handlers.py:left", reads: [seats]}
  - {name: let, handler: "handlers.py:let", writes: [rooms]}
  - {name: guests, handler: "handlers.py:guests", reads: [rooms]}
  - {name: browse, handler: "handlers.py:browse", writes: [notes]}
  - {name: note, handler: "handlers.py:note", writes: [notes]}
  - {name: look, handler: "handlers.py:look", reads: [notes]}
  - {name: glance, handler: "handlers.py:look", reads: [notes], timeout_s: 1}

clients:
  - {function: book, node: edge, rate: 1}
  - {function: look, node: other, rate: 1}

# A receipt must still be there however many years later it is asked for.
limits: {idempotency_s: 10000000000}
# No epoch ends in a test, so a policy keeps what it has copied.
tuning: {epoch_s: 600}
