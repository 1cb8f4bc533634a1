"""From a simulator to a value function: arrays in, arrays out."""
