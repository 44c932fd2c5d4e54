# InfluxDB's answer to an InfluxQL query with GROUP BY time(), which stamps a window with its start.
holds: demands
columns:
  time: time
  demand: [mean, median, max, percentile]
optional: [demand]  # AS gives it any name
stamped: start
