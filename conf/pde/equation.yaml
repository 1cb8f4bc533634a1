# @package _global_
# Your own PDE in one dimension, as text. docs/equations.md has examples. Add a coefficient with a
# plus, as in +pde.a=12.
defaults: [/automatic, _self_]
pde:
  name: equation
  equation: ??? # the right side of z_t = …, or a mapping from each field's name to its own
  left: null # the conditions at x = 0, such as "z = 0"; with none at either end it is periodic
  right: null # and at x = length, such as "z_x = u"
  length: 1.0
  points: 100 # for each field
  initial: null # a formula in x, or a mapping of them; null draws smooth random fields
  initial_spread: 0.1 # the root mean square of those
  x_eq: null # a guess of the steady state to hold, written like initial
  u_eq: null
  u_min: null # input limits: a number, or one for each input
  u_max: null
  horizon: auto # duration of a rollout; auto follows the slowest mode under optimal control
  dt: auto # time step, over which the input is held; auto suits the loop
rollouts: 24
