"""A model from trajectories."""
