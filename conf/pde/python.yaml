# @package _global_
# Your own plant: a file that defines n_states, n_inputs, and rhs(x, u) or step(x, u) and dt.
defaults: [/automatic, _self_]
pde:
  name: python
  path: ???
  initial_spread: 0.1 # standard deviation of the initial states, unless the file draws its own
  horizon: auto # duration of a rollout; auto follows the slowest mode under optimal control
  dt: auto # time step, over which the input is held; auto is the file's, or suits the loop
