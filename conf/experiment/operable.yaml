# @package _global_
# A routing that routers can hold, from telemetry that may lie.
screen: repair
operable:
  max_tunnels: 3
  weights: 64
  stretch_cost: 0.045
  churn_cost: 0.09
  rewrite_cost: 0.005
