# @package _global_
# A polynomial of the state or the readings, tuned on rollouts of the nonlinear plant.
defaults:
  - override /sweep: none
controller:
  name: tuned
lambda: 0.0
