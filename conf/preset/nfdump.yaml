# nfdump's flows, as CSV (before 1.7.5, and since), JSON or `-o fmt:`. nfcapd has already applied the sampling rate.
holds: demands
columns:
  time: [ts, firstSeen, first, t_first, Date first seen]
  source: [sa, srcAddr, src4_addr, src6_addr, Src IP Addr, routerIP, Router IP]
  target: [da, dstAddr, dst4_addr, dst6_addr, Dst IP Addr, bgpNextIP, BGP next-hop IP]
  demand: [ibyt, bytes, inBytes, in_bytes, In Byte]
fallback: {src4_addr: src6_addr, dst4_addr: dst6_addr}
unit: bytes/interval
interval: 5min
resample: mean  # the rows of an interval add up
