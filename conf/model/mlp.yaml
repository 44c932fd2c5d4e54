# @package _global_
model:
  kind: mlp
training:
  epochs: 40
  min_steps: 1000
  budget_s: 200
  batch_size: 64
  lr: 0.002
  weight_decay: 0.01
  clip: null
  smoothing: 0.02
  augmentation: 0.3
