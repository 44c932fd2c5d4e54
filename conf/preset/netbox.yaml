# NetBox's circuits, from its REST API (4.2 and later, and before) or from the list's CSV export.
holds: links
columns:
  source: [termination_a.termination.name, termination_a.site.name, Side A, Termination A]
  target: [termination_z.termination.name, termination_z.site.name, Side Z, Termination Z]
  capacity: [commit_rate, Commit Rate]
optional: [capacity]
fallback:  # a provider's network is a node too, as it is from 4.2 and in the CSV
  termination_a.site.name: termination_a.provider_network.name
  termination_z.site.name: termination_z.provider_network.name
capacity_unit: kbit/s
directed: false
where:
  status: active
