# A Grafana panel's CSV, with series as columns or as rows, named SOURCE>TARGET or by their labels.
holds: demands
columns:
  time: Time
  pair: [Metric, Series]
optional: [pair]
