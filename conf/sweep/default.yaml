# The grid of the heatmap.
lambdas: [0.0, 0.1, 0.2, 0.4]
d0s: [0.05, 0.1, 0.2]
