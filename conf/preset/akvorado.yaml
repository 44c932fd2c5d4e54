# Rows of Akvorado's ClickHouse tables, as they are stored or summed by time.
holds: demands
columns:
  time: TimeReceived
  source: [SrcNetSite, ExporterSite, ExporterName, ExporterAddress, SrcAddr]
  target: [DstNetSite, NextHop, DstAddr]
  demand: Bytes
  sampling_rate: SamplingRate  # Bytes counts only the sampled packets
unit: bytes/interval
resample: mean  # the rows of an interval add up
