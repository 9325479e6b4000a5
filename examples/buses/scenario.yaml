# Buses that each keep their own state, which follows them across a city.
#
#   python examples/buses/city.py > buses.csv
#   leafward compare examples/buses --trace buses.csv --policies adaptive,av,cloud-only
#
#   leafward up examples/buses
#   leafward invoke report '{"at_s": 0, "km": 1.2}' --partition bus-7 --node edge-1-1
#   leafward down --wipe
version: 1

# Four districts of nine cells, which city.py lays out as a square. The links are the paper's.
tree: {fogs: 4, edges_per_fog: 9}

collections:
  - {name: buses, consistency: strong, partitioned: true}
  - {name: fares, consistency: eventual, initial: {adult: 220, reduced: 110}}

functions:
  - {name: report, handler: "buses.py:report", writes: [buses], exec_ms: 2}
  - {name: tap, handler: "buses.py:tap", writes: [buses], reads: [fares], exec_ms: 2}
  - {name: arrival, handler: "buses.py:arrival", reads: [buses], exec_ms: 2}
  - {name: instruct, handler: "buses.py:instruct", writes: [buses], exec_ms: 2}
