# @package _global_
# A static law of the readings, tuned on rollouts of the nonlinear plant: see docs/tuned.md.
defaults:
  - override /sweep: none
controller:
  name: tuned
lambda: 0.0 # a robust term can be added to a law of the whole state
