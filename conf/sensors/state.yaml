# The controller reads the plant's `measurement` or `outputs`, or else its whole state.
name: state
