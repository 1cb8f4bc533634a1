# The paper's Lyapunov redesign term.
name: paper
