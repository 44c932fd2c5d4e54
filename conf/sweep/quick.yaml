# @package _global_
# Both models at two histories, each trained briefly.
sweep:
  search: grid
  space:
    model: [price, mlp]
    history: [4, 12]
training:
  budget_s: 20
  checks: 5
