# @package _global_
# z_t = ν z_yy − z z_y, with the paper's parameters.
pde:
  name: burgers
  nu: 0.002 # viscosity
  points: 128 # of the periodic grid
  actuators: 10 # equal strips that tile the domain
  length: 1.0 # of the domain
  horizon: 3.0 # duration of a rollout
  dt: 0.001 # time step, over which the input is held
cost:
  r: 0.1
