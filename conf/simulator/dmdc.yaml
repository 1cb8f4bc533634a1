# Learn from a reduced model, which dynamic mode decomposition with control (DMDc) fits to simulated
# trajectories.
name: dmdc
