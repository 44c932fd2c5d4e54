# InfluxDB's CSV for a Flux query that ends in aggregateWindow, which stamps a window with its _stop.
holds: demands
columns:
  time: _time
  demand: _value
optional: [demand]  # pivot() names it after its field
stamped: end
