# Try the controller in controlgym's environment. Slow: lower rollouts and set sweep=none.
name: controlgym
