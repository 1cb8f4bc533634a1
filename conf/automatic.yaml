# @package _global_
# The methods for every plant but the paper's PDEs. They need no tuning.
defaults:
  - override /enkf: subspace
  - override /robust: matched
robust:
  r: auto
  bandwidth: auto
sensors:
  process_noise: auto
  drift: auto
