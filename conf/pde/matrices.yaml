# @package _global_
# E dx/dt = A x + B u, or its discrete form, from a file or a folder: see docs/reference/files.md.
defaults: [/automatic, _self_]
pde:
  name: matrices
  path: ???
  output: null # For matrices, the variable that the cost is on, such as `C`.
  # The decimal mark of CSV files: `pde.decimal=.` or `'pde.decimal=","'`. It holds for `plant.path`
  # too.
  decimal: auto
  # The state or the readings to hold. `auto` fits them to the data. For an equation it is a guess
  # of the steady state, written like `pde.initial`. A plant file defines its own, as it does the
  # next three.
  x_eq: null
  u_eq: null # The input at the operating point.
  u_min: null # The lower input limits: a number, or one for each input.
  u_max: null # The upper input limits.
  initial_spread: 1.0
  horizon: auto
  dt: auto
