# @package _global_
# A linear model that is fitted to a log: see docs/guides/log.md. Rollouts start from logged states.
defaults: [/automatic, _self_]
pde:
  name: snapshots
  path: ???
  time: auto # A log's column of times. Each column may be given by name, or by number from 0.
  states: auto # A log's columns of the state, if it holds all of it. Otherwise give `pde.outputs`.
  outputs: null
  inputs: auto # A log's columns of the inputs.
  order: auto # The number of states in a model of outputs, with one for each sample of dead time.
  sample_time: auto # The seconds between a log's rows. It then needs no times.
  time_unit: auto # The unit of times that are numbers: `ns`, `us`, `ms`, `s`, `min`, `h` or `d`.
  # How dates or times of day are written, as for `strptime`: `'pde.time_format="%d/%m/%Y %H:%M"'`.
  time_format: auto
  decimal: auto
  x_eq: auto
  u_eq: auto
  u_min: null
  u_max: null
  horizon: auto
  dt: auto
