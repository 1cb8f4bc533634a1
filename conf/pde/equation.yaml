# @package _global_
# Your own PDE in one dimension, as text: see docs/guides/pde.md. Add a coefficient with a plus, as
# in `+pde.a=12`.
defaults: [/automatic, _self_]
pde:
  name: equation
  equation: ??? # The right side of z_t = …, or a mapping from each field's name to its own.
  # The conditions at x = 0, such as `z = 0`. With none at either end, the domain is periodic.
  left: null
  right: null # The conditions at the other end, such as `z_x = u`.
  length: 1.0
  points: 100
  # The field from which every rollout starts, as a formula in x. `null` draws smooth random fields.
  initial: null
  initial_spread: 0.1
  x_eq: null
  u_eq: null
  u_min: null
  u_max: null
  horizon: auto
  dt: auto
rollouts: 24
