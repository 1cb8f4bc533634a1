# For any plant, from forward calls alone. Up to 1000 states it is finite differences and a Riccati
# solver. Beyond that it solves a projected problem.
name: subspace
