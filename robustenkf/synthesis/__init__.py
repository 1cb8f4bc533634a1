"""A value function and its gain from a model."""
