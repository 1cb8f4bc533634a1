# The controller reads the plant's measurement or outputs if it has them, or else its whole state.
name: state
