"""Compiled code. Each kernel is tested against a NumPy statement of the same mathematics."""
