# The paper's stochastic dual ensemble Kalman filter.
name: paper
