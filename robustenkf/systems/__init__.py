"""Dynamics behind one interface: matrices, users' functions and PDEs."""
