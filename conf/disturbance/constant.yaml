# d(t) = d0, added to the inputs.
name: constant
