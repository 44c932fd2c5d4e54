# A Grafana panel's CSV, with series named SOURCE>TARGET, as columns or as rows.
holds: demands
columns:
  time: Time
  pair: [Metric, Series]
optional: [pair]
