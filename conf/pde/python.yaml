# @package _global_
# Your own plant: a file that defines n_states, n_inputs, and rhs(x, u) or step(x, u) and dt.
defaults: [/automatic, _self_]
pde:
  name: python
  path: ???
  # The standard deviation of the initial states, unless the file draws its own.
  initial_spread: auto # auto is 0.1, or less if the function is not defined that far out
  noisy: auto # whether its step draws random numbers; auto is what the file says
  repeats: 1000 # the most times that learning repeats each probe of a noisy step
  horizon: auto # duration of a rollout; auto follows the slowest mode under optimal control
  dt: auto # time step, over which the input is held; auto is the file's, or suits the loop
