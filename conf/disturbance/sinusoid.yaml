# d(t) = d0 sin t, added to the inputs.
name: sinusoid
