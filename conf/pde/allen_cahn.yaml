# @package _global_
# z_t = ν z_yy + reaction·(z − z³). Seven modes are unstable.
pde:
  name: allen_cahn
  nu: 0.05
  reaction: 5.0 # The coefficient of Allen–Cahn's reaction.
  points: 128
  actuators: 10
  length: 2.0
  horizon: 3.0
  dt: 0.001
cost:
  r: 0.1
