# Gaussian white noise of intensity d0² on each input, whatever the time step.
name: white
