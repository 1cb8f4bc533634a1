# The baseline: a Riccati solver on the simulator's linearisation.
name: lqr
