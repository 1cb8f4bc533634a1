# A deterministic square-root ensemble: faster, and free of sampling error.
name: sqrt
