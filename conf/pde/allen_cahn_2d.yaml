# @package _global_
# z_t = ν Δz + reaction·(z − z³), on a periodic square. Nine modes are unstable.
defaults: [/automatic, _self_]
pde:
  name: allen_cahn_2d
  nu: 0.1
  reaction: 2.5
  points: 64
  actuators: 4
  width: 0.15 # The standard deviation of a Gaussian actuator.
  length: 2.0
  horizon: 3.0
  dt: 0.01
rollouts: 48
sensors:
  count: 16 # One for each input, so that the disturbance can be told from the readings.
