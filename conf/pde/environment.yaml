# @package _global_
# A plant that can only be reset and stepped. It is learned from a budget of its steps, and the
# controller is then tried on the environment itself, one episode after another.
defaults:
  - /automatic
  - override /sweep: none
  - _self_
rollouts: 10
disturbance:
  d0: 0.0
pde:
  name: environment
  id: null # one of Gymnasium's, such as InvertedPendulum-v5
  path: null # or else a Python file that defines env
  outputs: auto # the entries of the observation that are read, counted from 0; auto is all
  steps: 2000 # that learning may take
  x_eq: auto # the readings to hold; auto is the equilibrium nearest to where episodes start
  u_eq: auto
  u_min: auto # input limits within those of the action space
  u_max: auto
  horizon: auto # duration of a rollout; auto is its time limit, or as long as in learning
  dt: auto # the sampling time; auto is the environment's own, or 1 if it has none
