# Try the controller in controlgym's environment. It is slow, so lower `rollouts` and set
# `sweep=none`.
name: controlgym
