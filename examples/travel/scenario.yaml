# The travel agency of Cenzato, d'Abate, Dragoni, Briscini and Margara, on seven nodes.
#
#   leafward up examples/travel
#   leafward invoke book '{"flight": "AZ204"}' --node edge-1-1
#   leafward load --duration 30 --out results
#   leafward explain seats
#   leafward down --wipe
version: 1

nodes:
  - {name: cloud, speed: 1.1}
  - {name: fog-1, parent: cloud, latency_ms: 34.1, bandwidth_mbps: 1000, storage_mb: 50}
  - {name: fog-2, parent: cloud, latency_ms: 34.1, bandwidth_mbps: 1000, storage_mb: 50}
  - {name: edge-1-1, parent: fog-1, latency_ms: 17.3, bandwidth_mbps: 88, storage_mb: 30, speed: 0.9}
  - {name: edge-1-2, parent: fog-1, latency_ms: 17.3, bandwidth_mbps: 88, storage_mb: 30, speed: 0.9}
  - {name: edge-2-1, parent: fog-2, latency_ms: 17.3, bandwidth_mbps: 88, storage_mb: 30, speed: 0.9}
  - {name: edge-2-2, parent: fog-2, latency_ms: 17.3, bandwidth_mbps: 88, storage_mb: 30, speed: 0.9}

collections:
  - {name: seats, consistency: strong, size_mb: 0.1, initial: {AZ204: 180, AZ610: 290, LH231: 550}}
  - {name: searches, consistency: eventual, size_mb: 0.1}

functions:
  - {name: search, handler: "travel.py:search", writes: [searches]}
  - {name: popular, handler: "travel.py:popular", reads: [searches]}
  - {name: availability, handler: "travel.py:availability", reads: [seats]}
  - {name: book, handler: "travel.py:book", writes: [seats, searches], timeout_s: 5}

# Bookings come from below fog-1, so the leader of seats moves there. Travellers below fog-2 only
# look, and get followers.
clients:
  - {function: book, node: edge-1-1, rate: 1, payload: {flight: LH231}}
  - {function: book, node: edge-1-2, rate: 0.5, payload: {flight: AZ610}}
  - {function: search, node: edge-1-1, rate: 4, payload: {flight: AZ204}}
  - {function: search, node: edge-2-1, rate: 4, payload: {flight: AZ610}, moves_to: [edge-2-2], move_every_s: 15}
  - {function: availability, node: edge-2-1, rate: 3}
  - {function: popular, node: edge-1-2, rate: 1}

# Short, so that placement reacts while you watch. The default is 32 s.
tuning: {epoch_s: 4}
