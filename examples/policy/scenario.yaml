# A policy of your own, beside the built-in ones. my_module.py travels with the scenario.
#
#   leafward run examples/policy --on sim --policy my_module:MyPolicy
#   leafward compare examples/policy --policies av,adaptive,my_module:MyPolicy --seeds 3
version: 1

tree: {fogs: 2, edges_per_fog: 2}

collections:
  - {name: map, consistency: eventual, size_mb: 2}
  - {name: stock, consistency: strong, size_mb: 0.5}

functions:
  - {name: directions, reads: [map], exec_ms: 40}
  - {name: in-stock, reads: [stock], exec_ms: 5}
  - {name: order, writes: [stock], exec_ms: 20}

clients:
  - {function: directions, node: edge-1-1, rate: 2}
  - {function: in-stock, node: edge-2-1, rate: 1}
  - {function: order, node: edge-2-2, rate: 0.2}
