# A linear model fitted to logged states and inputs, in a .csv, .npz or .mat file.
# Rollouts start from logged states. python.yaml explains the keys.
name: snapshots
path: ???
horizon: auto
dt: auto
