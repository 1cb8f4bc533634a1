# Hold the operating point.
name: none
