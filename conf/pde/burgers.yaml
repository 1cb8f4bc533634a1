# @package _global_
# z_t = ν z_yy − z z_y, with the paper's parameters.
pde:
  name: burgers
  nu: 0.002 # The viscosity or diffusivity ν.
  # The number of grid points: along each side in two dimensions, and for each field of an equation.
  points: 128
  # The number of actuators, along each side in two dimensions. For the cylinder, a list of places
  # [x, y]: each input is a force along y, shared by two Gaussian spots at (x, y) and (x, −y).
  actuators: 10
  length: 1.0 # The length of the domain.
  # The length of a rollout. `auto` follows the slowest mode under optimal control, or is an
  # environment's time limit.
  horizon: 3.0
  # The sampling time, over which each input is held. `auto` is the plant's own, or else one that
  # suits the loop.
  dt: 0.001
cost:
  r: 0.1
