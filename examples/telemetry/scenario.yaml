# Sensors whose readings expire, and that raise an alert when they run hot or fall silent.
#
#   leafward up examples/telemetry
#   leafward invoke report '{"at": 1700000000, "celsius": 91}' --partition boiler --node edge-1-1
#   leafward invoke history '{"since": 0, "until": 1800000000}' --partition boiler
#   leafward invoke latest    # a minute later, it also says that the boiler is silent
#   leafward down --wipe
version: 1

tree: {fogs: 2, edges_per_fog: 2}

collections:
  - {name: readings, partitioned: true, ttl_s: 3600}
  - {name: sensors, partitioned: true}
  - {name: alerts, ttl_s: 86400}

functions:
  - {name: report, handler: "telemetry.py:report", writes: [readings, sensors]}
  - {name: history, handler: "telemetry.py:history", reads: [readings]}
  - {name: latest, handler: "telemetry.py:latest", reads: [alerts]}
  # These are sent.
  - {name: watch, handler: "telemetry.py:watch", writes: [sensors], reads: [readings]}
  - {name: alert, handler: "telemetry.py:alert", writes: [alerts]}
