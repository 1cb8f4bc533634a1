# @package _global_
# z_t = 6 z z_y − z_yyy, from a soliton. burgers.yaml explains the keys.
# enkf=subspace gives no weight to the waves that have under four samples in a period.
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
enkf: # P never settles on the undamped modes that the actuators miss, so the horizon is finite
  horizon: 1.0 # ten time constants of the modes that they do reach
  step: 0.001 # for enkf=paper and enkf=sqrt; halving it moves the final ratios by 1%
