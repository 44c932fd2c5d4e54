# Rows of a ClickHouse table of flows with GoFlow2's column names, as they are stored or summed by time.
holds: demands
columns:
  time: [time_received_ns, time_received, timeslot]
  source: [src_addr, sampler_address]
  target: [dst_addr, bgp_next_hop]
  demand: bytes
  sampling_rate: sampling_rate  # bytes counts only the sampled packets
unit: bytes/interval
resample: mean  # the rows of an interval add up
