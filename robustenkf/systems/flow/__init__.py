"""Two-dimensional incompressible flow past a cylinder."""
