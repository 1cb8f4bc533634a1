# @package _global_
# A planner corrects the learned linear law on the nonlinear plant. docs/planner.md has its costs.
defaults:
  - override /sweep: none # each cell of a heatmap would plan again; sweep=default brings it back
controller:
  name: mpc
