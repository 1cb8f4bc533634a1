"""Figures from arrays. They need no display and no LaTeX."""
