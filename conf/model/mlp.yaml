# @package _global_
model:
  kind: mlp
training:
  epochs: 50
  min_steps: 1000
  budget_s: 100
  batch_size: 64
  lr: 0.004
  weight_decay: 0.01
  clip: 0.5
  smoothing: 0.05
  augmentation: 0.4
  surges: 0.008
  refit: 0.3
