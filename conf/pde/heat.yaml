# @package _global_
# z_t = ν z_yy, with the paper's parameters.
pde:
  name: heat
  nu: 0.002
  points: 100
  actuators: 10
  length: 1.0
  horizon: 0.1
  dt: 0.001
enkf:
  particles: 10000
