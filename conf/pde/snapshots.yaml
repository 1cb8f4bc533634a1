# @package _global_
# A linear model fitted to logged inputs and states or outputs, in a .csv, .npz or .mat file.
# Rollouts start from logged states.
defaults: [/automatic, _self_]
pde:
  name: snapshots
  path: ???
  time: auto # the columns, by name or by number from 0; auto takes those whose names leave no doubt
  states: auto
  outputs: null # in place of states: measurements that are not the plant's whole state
  inputs: auto
  order: auto # the number of hidden states behind the outputs, with those for dead time
  sample_time: auto # the seconds between rows; auto takes them from the times
  time_unit: auto # of times that are numbers: ns, us, ms, s, min, h or d
  time_format: auto # of dates or times of day, as for strptime: "%d/%m/%Y %H:%M:%S"
  decimal: auto # the decimal mark, "." or ","; the other one then separates thousands
  x_eq: auto # the operating point; auto fits it where the data shows one
  u_eq: auto
  u_min: null # input limits: a number, or one for each input
  u_max: null
  horizon: auto # duration of a rollout
  dt: auto # the controller's sampling time; auto is the log's own step
