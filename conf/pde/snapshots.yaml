# @package _global_
# A linear model fitted to logged states and inputs, in a .csv, .npz or .mat file.
# Rollouts start from logged states.
defaults: [/automatic, _self_]
pde:
  name: snapshots
  path: ???
  time: auto # the columns, by name; auto takes those whose names leave no doubt
  states: auto
  inputs: auto
  x_eq: auto # the operating point; auto fits it where the data shows one
  u_eq: auto
  u_min: null # input limits: a number, or one for each input
  u_max: null
  horizon: auto # duration of a rollout
  dt: auto # the controller's sampling time; auto is the log's own step
