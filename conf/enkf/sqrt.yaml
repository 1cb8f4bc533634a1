# The same filter with a deterministic ensemble, which has no sampling error.
name: sqrt
