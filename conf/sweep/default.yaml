# The grid of the heatmap. The policies at the run's own λ and d0 are always added.
lambdas: [0.0, 0.1, 0.2, 0.4] # The values of λ on the heatmap.
d0s: [0.05, 0.1, 0.2] # The values of d0 on the heatmap.
