# @package _global_
# z_t = −z z_y − z_yy − z_yyyy, which is chaotic at this length.
pde:
  name: kuramoto_sivashinsky
  points: 128
  actuators: 10
  length: 22.0
  horizon: 20.0
  dt: 0.01
cost:
  r: 0.1
