# r(t) = value.
name: constant
