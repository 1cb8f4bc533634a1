"""From a value function to a feedback law."""
