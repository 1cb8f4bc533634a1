# @package _global_
# z_t = 6 z z_y − z_yyy, from a soliton.
defaults:
  - override /enkf: subspace
pde:
  name: kdv
  points: 128
  actuators: 10
  length: 10.0
  horizon: 3.0
  dt: 0.001
cost:
  r: 0.1
enkf:
  # P never settles on the undamped modes that the actuators miss, so the horizon is finite: ten
  # time constants of the modes that they do reach.
  horizon: 1.0
  step: 0.001 # For enkf=paper and enkf=sqrt. Halving it moves the final ratios by 1%.
