# @package _global_
# z_t = ν Δz + reaction·(z − z³), on a periodic square. Nine modes are unstable.
defaults: [/automatic, _self_]
pde:
  name: allen_cahn_2d
  nu: 0.1
  reaction: 2.5
  points: 64 # along each side
  actuators: 4 # Gaussians along each side, evenly spaced
  width: 0.15 # their standard deviation
  length: 2.0 # of each side
  horizon: 3.0 # duration of a rollout
  dt: 0.01 # time step, over which the input is held
rollouts: 48
sensors:
  count: 16 # one for each input, so that the disturbance can be told from the readings
