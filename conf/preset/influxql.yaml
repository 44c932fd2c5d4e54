# InfluxDB's answer to an InfluxQL query with GROUP BY time(), which stamps a window with its start.
holds: demands
columns:
  time: time
  demand: [mean, median, max, percentile]
  pair: tags  # CSV has all the tags in one cell
optional: [demand, pair]  # AS gives the value any name
stamped: start
