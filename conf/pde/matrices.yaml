# dx/dt = A x + B u, from a .npz or .mat file, or a folder with A.csv and B.csv.
# python.yaml explains the keys.
name: matrices
path: ???
initial_spread: 1.0
horizon: auto
dt: auto
