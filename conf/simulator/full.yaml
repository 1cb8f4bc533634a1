# Learn from the plant's own right-hand side S(x, u).
name: full
