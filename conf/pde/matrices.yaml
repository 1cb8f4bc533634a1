# @package _global_
# E dx/dt = A x + B u, or its discrete form, from a .npz or .mat file or from a folder.
# python.yaml explains the other keys.
defaults: [/automatic, _self_]
pde:
  name: matrices
  path: ???
  output: null # the variable that the state's cost is on, such as C
  decimal: auto # the decimal mark of CSV files, "." or ","; the other one then separates thousands
  x_eq: null # an operating point, from which the matrices describe the deviations
  u_eq: null
  u_min: null # input limits: a number, or one for each input
  u_max: null
  initial_spread: 1.0
  horizon: auto
  dt: auto
