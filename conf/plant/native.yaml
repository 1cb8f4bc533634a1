# Try the controller on the plant itself.
name: native
