"""A controller as a file: controller.npz, C99 or MATLAB."""
