# The filter in information form, from forward calls alone. It takes any plant, of any size.
name: subspace
