# Learn from the plant itself.
name: full
