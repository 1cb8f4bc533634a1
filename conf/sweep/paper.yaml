# The grid of the reproduction. The paper does not list its own.
lambdas: [0.0, 0.1, 0.2, 0.3, 0.4]
d0s: [0.02, 0.05, 0.1, 0.15, 0.2]
