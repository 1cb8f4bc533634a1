# The controller reads the whole state.
name: state
