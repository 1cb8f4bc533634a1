# @package _global_
# PDEControlGym's unstable reaction–diffusion equation (arXiv:2405.11401).
defaults: [/pde/equation, _self_]
pde:
  equation: z_xx + 50*cos(8*arccos(x))*z
  left: z = 0
  right: z = u
  points: 200
  initial: 1
  horizon: 1.0
  dt: 0.001
cost:
  r: 0.01
controller:
  sampled: true
