# @package _global_
# The recipe that DOTE's authors published. It is slow, and it is the baseline of the benchmarks.
defaults:
  - override /model: mlp
model:
  published: true
training:
  epochs: 5
  min_steps: 1
  budget_s: null
  batch_size: 1
  lr: 0.001
  schedule: constant
  weight_decay: 0
  clip: null
  smoothing: 0
  augmentation: 0
  surges: 0
  refit: 0
