# @package _global_
# PDEControlGym's transport equation, which feedback from its outflow makes unstable.
defaults: [/pde/equation, _self_]
pde:
  equation: z_x + 5*cos(7.35*arccos(x))*z(0)
  right: z = u
  initial: 1
  horizon: 5.0
  dt: 0.1
cost:
  r: 0.01
controller:
  sampled: true # An input is held while the field moves a tenth of the way.
