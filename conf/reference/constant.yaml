# Follow r(t) = `value`.
name: constant
