# @package _global_
# Every plant but the paper's family of periodic PDEs gets these settings, which need no tuning. If
# the command names no method but sets `enkf.particles`, `enkf.step`, `enkf.max_steps` or
# `enkf.spread`, it gets `enkf=paper`. Likewise, one that sets `robust.units` gets `robust=paper`.
defaults:
  - override /enkf: subspace
  - override /robust: matched
robust:
  r: auto
  bandwidth: auto
sensors:
  process_noise: auto
  drift: auto
