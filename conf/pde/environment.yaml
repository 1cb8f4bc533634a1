# @package _global_
# A simulator or a rig that can only be reset and stepped: see docs/guides/environment.md.
defaults:
  - /automatic
  - override /sweep: none
  - _self_
rollouts: 10
disturbance:
  d0: 0.0
pde:
  name: environment
  # The id of a Gymnasium environment, such as `InvertedPendulum-v5`, in place of `pde.path`.
  id: null
  path: null
  # The readings: an environment's entries of the observation, counted from 0, or a log's columns of
  # measurements that are not the whole state.
  outputs: auto
  steps: 2000 # How many steps of the environment learning may take.
  x_eq: auto
  u_eq: auto
  u_min: auto
  u_max: auto
  horizon: auto
  dt: auto
