# @package _global_
# q_t = −(velocity + 2i c_u) q_x + (1 + i c_d) q_xx + (mu0 − c_u² + mu2·x²/2) q + b(x) u, with
# q and u complex and q = 0 at both ends. docs/pdes.md says how the states hold q.
defaults: [/automatic, _self_]
pde:
  name: ginzburg_landau
  mu0: 0.41 # the growth in the middle; the flow is unstable above 0.3977
  mu2: -0.01 # how it falls away from there
  velocity: 2.0
  c_u: 0.2 # the most unstable wavenumber
  c_d: -1.0 # dispersion
  points: 150 # interior Chebyshev points
  actuator: -2.01498 # the place of the Gaussian b(x), or a list of places
  width: 0.4 # its standard deviation
  length: 50.0 # of the domain, whose middle is x = 0
  horizon: 50.0 # duration of a rollout
  dt: 0.02 # time step, over which the input is held
cost:
  r: 0.02040816326530612 # 1/49
