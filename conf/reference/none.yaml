# The controller holds the operating point.
name: none
