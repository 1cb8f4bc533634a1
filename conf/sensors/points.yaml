# The controller reads some of the states with noise, and estimates the rest.
name: points
