# No grid: an empty list stands for the run's own values.
lambdas: []
d0s: []
