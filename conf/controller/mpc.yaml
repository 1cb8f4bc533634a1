# A planner corrects the learned linear law on the nonlinear plant, at every sample.
name: mpc
