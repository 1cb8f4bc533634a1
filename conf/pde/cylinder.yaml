# @package _global_
# Two-dimensional flow past a cylinder, which sheds vortices.
defaults:
  - /automatic
  - override /controller: tuned
  - override /disturbance: none
  - override /sweep: none
  - _self_
pde:
  name: cylinder
  re: 100.0 # The cylinder's Reynolds number.
  rings: 80 # The cylinder's grid points from the wall outward, a multiple of 8.
  rays: 64 # The grid points around the cylinder, a multiple of 8.
  # The radius of the far boundary, in diameters. At 40, waves that reach it shift the onset of
  # shedding.
  far: 100.0
  # The places [x, y] at which the velocity along y is measured.
  probes: [[1, 0], [2, 0], [3, 0], [4, 0]]
  actuators: [[0.75, 0.6]]
  width: 0.2
  u_min: -1.0
  u_max: 1.0
  horizon: 150.0
  dt: 0.25
rollouts: 3
controller:
  training_rollouts: 1 # All initial states are phases of one cycle.
