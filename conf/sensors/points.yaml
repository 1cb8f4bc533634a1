# The controller reads noisy point sensors, through a learned estimator.
name: points
