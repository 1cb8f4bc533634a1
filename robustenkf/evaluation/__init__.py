"""Monte Carlo rollouts and their statistics."""
