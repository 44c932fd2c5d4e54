# @package _global_
model:
  kind: price
training:
  epochs: 3
  min_steps: 200
  budget_s: 150
  batch_size: 32
  lr: 0.006
  weight_decay: 0
  clip: 0.2
  smoothing: 0.02
  augmentation: 0.2
