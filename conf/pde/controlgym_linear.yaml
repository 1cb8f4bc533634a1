# One of controlgym's linear benchmark models. python.yaml explains the keys.
name: controlgym_linear
system: he1 # a helicopter; a name that does not exist lists them all
initial_spread: 1.0
horizon: auto
dt: auto
