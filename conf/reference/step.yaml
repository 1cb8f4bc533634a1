# Follow `base` before the time `start`, and `value` from then on.
name: step
