# @package _global_
model:
  kind: price
training:
  epochs: 5
  min_steps: 200
  budget_s: 240
  batch_size: 32
  lr: 0.005
  weight_decay: 0
  clip: 0.2
  smoothing: 0.01
  augmentation: 0
