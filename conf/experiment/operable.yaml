# @package _global_
# A routing that routers can hold, from telemetry that may lie.
screen: repair
operable:
  max_tunnels: 3
  weights: 64
  stretch_cost: 0.06
  churn_cost: 0.1
  rewrite_cost: 0.005
