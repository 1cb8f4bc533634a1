# @package _global_
# The linear, complex Ginzburg–Landau equation, a model of a flow that amplifies disturbances.
defaults: [/automatic, _self_]
pde:
  name: ginzburg_landau
  # Ginzburg–Landau's growth rate in the middle. With the other defaults, it is unstable above
  # 0.3977.
  mu0: 0.41
  mu2: -0.01 # How Ginzburg–Landau's growth rate falls away from the middle.
  velocity: 2.0 # The speed of Ginzburg–Landau's flow.
  c_u: 0.2 # Ginzburg–Landau's most unstable wavenumber.
  c_d: -1.0 # Ginzburg–Landau's dispersion.
  points: 150
  actuator: -2.01498 # The place of Ginzburg–Landau's actuator, or a list of places.
  width: 0.4
  length: 50.0
  horizon: 50.0
  dt: 0.02
cost:
  r: 0.02040816326530612 # 1/49
