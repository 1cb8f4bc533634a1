# No grid: only the run's own λ and d0.
lambdas: []
d0s: []
