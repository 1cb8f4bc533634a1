# @package _global_
# A planner corrects the linear law by simulating the nonlinear plant ahead.
defaults:
  - override /sweep: none # each cell of a heatmap would plan again; sweep=default brings it back
controller:
  name: mpc
