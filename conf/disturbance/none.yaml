# No disturbance, so `disturbance.d0` and `sweep.d0s` have no effect.
name: none
