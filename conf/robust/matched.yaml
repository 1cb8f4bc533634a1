# u_d = −λ sat(BᵀPx / r), input by input.
name: matched
