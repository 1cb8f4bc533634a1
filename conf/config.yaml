# The keys that all options of a group share stand here, so that any of them can be swept together
# with its group. A file in pde/ may replace a default, and comes last for that reason. The comments
# in conf/ are the text of docs/reference/keys.md.
defaults:
  - _self_
  - simulator: full
  - plant: native
  - enkf: paper
  - robust: paper
  - disturbance: constant
  - reference: none
  - sensors: state
  - sweep: default
  - controller: enkf # after sweep, which controller=mpc and controller=tuned replace
  - pde: burgers
  - override hydra/job_logging: none

# λ, the largest disturbance that the robust term is built to reject. 0 is optimal control.
lambda: 0.2
rollouts: 100 # The number of Monte Carlo rollouts of each policy, at each λ and d0.
seed: 0 # The seed of every random draw. All policies share their initial states and noise.
compile: true # Whether your own functions may be compiled to machine code.
workers: 1 # The processes that share the calls of a costly simulator. Results do not depend on it.
cache: true # Whether to reuse learned controllers and finished rollouts.

pde:
  # The lower state limits: a number, or a list such as `[-inf,-0.5]` with an entry for each state.
  # They replace those of a plant file.
  state_min: null
  state_max: null # The upper state limits, with `inf` for none.

cost:
  # The weight on the state, or on the plant's output if it has one: a number, a diagonal `[1,2]`,
  # or a matrix `[[2,1],[1,2]]`. It may be singular.
  q: 1.0
  r: 1.0 # The weight on the input, in the same forms.
  g: 1.0 # The weight on the final state, if `enkf.horizon` is finite.

simulator:
  # The number of modes in a DMDc model. `auto` is the paper's 10. For a log of states, and for an
  # unstable plant of up to 30 states, it is chosen from the data.
  rank: auto
  trajectories: 10 # The number of trajectories that are recorded for DMDc.
  # The length of each. `auto` is 3000 samples, in short runs if the plant is unstable.
  duration: auto
  amplitude: 1.0 # The standard deviation of their random inputs.
  hold: 50 # The samples for which each random input is held.

enkf:
  # The size of the ensemble of `enkf=paper`. It must exceed the number of states, and ten times
  # that is a good start.
  particles: 1000
  # A number gives a finite-horizon gain, with any method. `auto` runs until P settles.
  horizon: auto
  # The factor by which `paper` and `sqrt` shrink their particles before simulating them.
  spread: 1.0e-6
  step: auto # Their step backward in time. `auto` halves it until the gain stops changing.
  max_steps: 50000 # The number of steps at which they give up, with a warning.

controller:
  # `false` makes the optimal control take b(x) from simulator calls, as the paper's Algorithm 2
  # does.
  known_b: true
  sampled: false # `true` designs for inputs that are held over `pde.dt`.
  integrate: [] # The states, counted from 0, in which no constant disturbance may leave an offset.
  delay: 0 # The dead time to design for, in samples.
  # How far ahead `mpc` plans, or how long a training rollout of `tuned` lasts, in units of time.
  # For `mpc`, `auto` is four time constants of the median of the linear loop's eight slowest modes.
  lookahead: auto
  # The number of intervals in a plan. `auto` is 40 divided by the number of inputs, and at least 8.
  knots: auto
  degree: 1 # The degree of a tuned law's polynomial.
  # The number of initial states that a tuned law is trained on. `auto` is 50, fewer for a large law
  # or plant, and one above 1000 states.
  training_rollouts: auto

plant:
  path: null # Another plant to try the controller on: a plant file, or matrices.
  delay: null # The samples by which the trial's inputs are late. `null` is `controller.delay`.

robust:
  # The width of the boundary layer of `paper` and `matched`, within which the robust term is
  # linear. `auto` makes the term as strong as the margins allow.
  r: 0.002
  # The bandwidth ω of `integral`. `fixed` is 0.1 / `pde.dt`, and `auto` is as high as the margins
  # allow.
  bandwidth: fixed
  # Each input's unit for λ, for d0 and for the heatmap's axes. With `[1,100]`, λ = 0.2 allows 0.2
  # on the first input and 20 on the second.
  scale: 1.0
  # With `input`, λ bounds the disturbance d on each input. With `state` it bounds the norm of B d,
  # as the paper prints it.
  units: input
  # `false` makes the robust term take b(x) from simulator calls, as the paper's Algorithm 1 does.
  known_b: true

disturbance:
  # The amplitude on every input, or a list with one for each. In the heatmap, a list is scaled so
  # that its largest entry is the axis's value.
  d0: 0.1
  states: null # A constant that is added to dx/dt: a list with an entry for each state.

reference:
  # The value of `constant`, or of `step` after its start. Values are in physical units: a list with
  # an entry for each output, or for each state if the plant has no output. One output, or a whole
  # field, takes a number.
  value: null
  # The value before the step, or the middle of the sinusoid. `auto` is that at the operating point.
  base: auto
  start: 1.0 # The time of the step.
  amplitude: 1.0 # The amplitude of the sinusoid.
  frequency: 1.0 # Its frequency, in radians per unit of time. One number may serve all entries.
  phase: 0.0 # Its phase, in radians. One number may serve all entries.
  path: null # The CSV file of `reference=file`.
  # Its columns, by name or by number from 0. `auto` takes those that are named like the states if
  # all are there, and otherwise all but the time.
  columns: auto
  time: auto # Its column of times.
  sample_time: auto # As `pde.sample_time`, for this file.
  time_unit: auto # As `pde.time_unit`.
  time_format: auto # As `pde.time_format`.
  decimal: auto # As `pde.decimal`.

sensors:
  # The number of evenly spaced sensors of `points`. `auto` is 10, or every state if there are
  # fewer.
  count: auto
  positions: auto # In place of the count, the states to read, such as `[0,2]`, counted from 0.
  # `fixed` is the steady Kalman filter. `ensemble` is an ensemble Kalman filter on the nonlinear
  # plant.
  estimator: fixed
  # The size of that ensemble. `auto` is twice the number of states and inputs, from 10 to 50.
  members: auto
  # The standard deviation of the sensors' noise: one positive number, or one for each reading.
  # `auto` is 0.01, or a fitted model's error of prediction.
  noise: auto
  # The standard deviation of the noise that the estimator assumes to enter each state in unit time.
  # `auto` is 0.1, or less for a much smaller state, or what was measured on a fitted model or a
  # noisy simulator.
  process_noise: 0.1
  # The same for the disturbance on each input. `auto` raises it until the margins of state feedback
  # are recovered.
  drift: 0.1

hydra:
  job:
    name: robustenkf
    chdir: false
  hydra_logging:
    root: { level: WARNING } # Matplotlib narrates its fonts, and py-pde each call
    loggers:
      hydra: { level: INFO }
      hydra_plugins: { level: INFO }
  output_subdir: null # run.json holds the configuration
  run: # the launch id keeps apart runs that start in the same second
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}-${oc.env:ROBUSTENKF_LAUNCH,0}
  sweep:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}-${oc.env:ROBUSTENKF_LAUNCH,0}
  callbacks:
    sweep:
      _target_: robustenkf.app.launch.SweepStart
  help:
    header: |
      Learn a controller, try it in Monte Carlo rollouts, and write a run folder.

        robustenkf run pde=burgers lambda=0.2
        robustenkf run -m pde.nu=0.002,0.02 simulator=full,dmdc
    footer: For Hydra's own flags, use --hydra-help.
