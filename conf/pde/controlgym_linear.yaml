# @package _global_
# One of controlgym's linear benchmark models. python.yaml explains the keys.
defaults: [/automatic, _self_]
pde:
  name: controlgym_linear
  system: he1 # a helicopter; a name that does not exist lists them all
  initial_spread: 1.0
  horizon: auto
  dt: auto
