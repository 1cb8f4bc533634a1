# @package _global_
# Two-dimensional flow past a cylinder. Lengths are in diameters, and the free stream has speed 1
# along x. docs/cylinder.md validates it.
defaults:
  - /automatic
  - override /controller: tuned
  - override /disturbance: none
  - override /sweep: none
  - _self_
pde:
  name: cylinder
  re: 100.0 # the Reynolds number
  rings: 80 # of the polar grid, from the wall to the far boundary; a multiple of 8
  rays: 64 # around the cylinder; a multiple of 8
  far: 100.0 # the radius of the far boundary. At 40, waves that reach it shift the onset of shedding
  probes: [[1, 0], [2, 0], [3, 0], [4, 0]] # each reads the velocity along y at its place
  actuators: [[0.75, 0.6]] # each input pushes along y, on two spots at (x, y) and (x, −y)
  width: 0.2 # the standard deviation of a spot
  u_min: -1.0 # an input is a force coefficient, like drag and lift
  u_max: 1.0
  horizon: 150.0 # duration of a rollout
  dt: 0.25 # time step, over which the input is held
rollouts: 3
controller:
  training_rollouts: 1 # all initial states are phases of one cycle
