# Learn from a reduced linear model, fitted to trajectories under random inputs.
name: dmdc
