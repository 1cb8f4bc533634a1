"""A PDE in one dimension, from its text to a system on a grid."""
