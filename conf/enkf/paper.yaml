# The paper's stochastic ensemble, of enkf.particles particles.
name: paper
