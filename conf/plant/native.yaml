# Try the controller on this package's own stepper.
name: native
