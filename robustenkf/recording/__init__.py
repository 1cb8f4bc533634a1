"""From a NumPy function to machine code, by calling it on symbols that record its arithmetic.

    function → `symbols` on a `tape` → `program` → `machine` code, or plain Python

`rules` says what NumPy's functions do with symbols. `isolation` shields a user's function from all
that lies outside it, so that nothing but its arguments and known constants reaches the result.
"""
