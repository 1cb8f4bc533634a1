# @package _global_
# Your own simulator, in a plant file: see docs/guides/simulator.md.
defaults: [/automatic, _self_]
pde:
  name: python
  path: ??? # Your file: a plant file, matrices, a log, or a Python file that defines `env`.
  # The standard deviation of the initial states, which may be a list, unless a plant file draws its
  # own. `auto` is 0.1, or less if the function is not defined that far out.
  initial_spread: auto
  noisy: auto # Whether a plant file's step draws random numbers. `auto` is what the file says.
  repeats: 1000 # The most times that learning repeats each finite difference of a noisy step.
  horizon: auto
  dt: auto
