# @package _global_
# One of controlgym's linear benchmark models.
defaults: [/automatic, _self_]
pde:
  name: controlgym_linear
  system: he1 # The name of controlgym's model. An unknown name gets a list of them all.
  initial_spread: 1.0
  horizon: auto
  dt: auto
