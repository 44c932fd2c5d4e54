# pmacct's print and Kafka plugins, with `aggregate: peer_src_ip, peer_dst_ip` and a history.
holds: demands
columns:
  time: stamp_inserted  # the start of the bin; CSV has it only in the file's name
  source: [peer_ip_src, peer_src_ip, net_src, src_net, ip_src, src_ip]
  target: [peer_ip_dst, peer_dst_ip, net_dst, dst_net, ip_dst, dst_ip]
  demand: bytes
  sampling_rate: sampling_rate  # 1 where pmacct has renormalised the counts
optional: [time, sampling_rate]
where:
  event_type: purge  # and not the markers around a batch
unit: bytes/interval
resample: mean  # the rows of an interval add up
