# @package _global_
# A search around the paper's choices (H = 12, five layers of 128, a rate of 0.001), with the price model as its rival.
sweep:
  search: optuna
  trials: 64
  stopping: asha
  space:
    model: [mlp, price]
    history: [1, 3, 6, 12, 24]
    model.depth: [3, 5, 7]
    model.width: [64, 128, 256]
    model.rounds: [16, 40, 64]
    training.lr: {low: 0.0001, high: 0.01, log: true}
