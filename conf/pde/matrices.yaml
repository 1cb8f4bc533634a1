# @package _global_
# E dx/dt = A x + B u, or its discrete form, from a .npz or .mat file or from a folder.
# python.yaml explains the other keys.
defaults: [/automatic, _self_]
pde:
  name: matrices
  path: ???
  output: null # the variable that the state's cost is on, such as C
  initial_spread: 1.0
  horizon: auto
  dt: auto
