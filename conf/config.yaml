# The keys that all options of a group share stand here, so that any of them can be swept
# together with its group. A file in pde/ may replace a default, and comes last for that reason.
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

lambda: 0.2 # the disturbance that the robust term is built to reject
rollouts: 100 # Monte Carlo rollouts in each cell
seed: 0
compile: true # run your own functions as machine code, where they can be compiled
workers: 1 # processes that share the calls of a costly simulator of your own
cache: true # reuse trained controllers and finished cells

pde: # limits on the states: a number, or one for each state, with inf or -inf for none
  state_min: null # null is what a plant file defines, or else none
  state_max: null

cost: # each a multiple of I, a diagonal as a list, or a full matrix as a list of rows
  q: 1.0 # on the state
  r: 1.0 # on the input
  g: 1.0 # on the final state

simulator: # these apply to simulator=dmdc; the rank also to pde=snapshots
  rank: auto # POD modes; auto is the paper's 10, or for snapshots what the data supports
  trajectories: 10 # how many are recorded
  duration: auto # of each; auto is 3000 time steps
  amplitude: 1.0 # standard deviation of the random inputs
  hold: 50 # time steps for which each input is held

enkf:
  particles: 1000 # for enkf=paper; more than there are states
  horizon: auto # auto runs until P settles
  # The rest are for enkf=paper and enkf=sqrt.
  spread: 1.0e-6 # particles are shrunk by this before the simulator sees them
  step: auto # auto halves it until the gain stops changing
  max_steps: 50000 # where auto gives up, with a warning

controller:
  known_b: true # false takes b(x) from simulator calls (the paper's Algorithm 2)
  sampled: false # true designs for inputs that are held over pde.dt
  integrate: [] # the states, counted from 0, in which no constant disturbance may leave an offset
  delay: 0 # design for inputs that arrive so many samples late
  lookahead: auto # in units of time: how far controller=mpc plans, or controller=tuned rolls out
  knots: auto # for controller=mpc: into how many pieces a plan is cut
  degree: 1 # for controller=tuned: of the law's polynomial
  training_rollouts: auto # and from how many initial states it is tuned; auto is 50, or fewer if large

plant: # how the trial differs from what was learned on
  path: null # another plant: a Python file, or matrices
  delay: null # samples by which the inputs are late; null is controller.delay

robust:
  r: 0.002 # width of the boundary layer of robust=paper and robust=matched; auto keeps the margins
  bandwidth: fixed # ω of robust=integral; fixed is 0.1 / pde.dt, and auto keeps the margins
  scale: 1.0 # each input's unit for lambda, d0 and the heatmap's axes: a number, or a list
  units: input # lambda bounds each input's disturbance; with state it bounds |B d|
  known_b: true # false takes b(x) from simulator calls (the paper's Algorithm 1)

disturbance:
  d0: 0.1 # the amplitude on every actuator, or a list with one for each
  states: null # a constant push on dx/dt: a list with an entry for each state

# What to follow, in physical values: the plant's output, or its whole state if it has none. Each
# value is a list with an entry for each of those, or a number for one output or a whole field.
reference:
  value: null # of reference=constant, and of reference=step from its start on
  base: auto # before the step, or the middle of the sinusoid; auto is the operating point
  start: 1.0 # the time of the step
  amplitude: 1.0 # of reference=sinusoid
  frequency: 1.0 # in radians per unit of time; one number may serve all entries, as for the phase
  phase: 0.0 # in radians
  path: null # of reference=file: a CSV file with a column of times
  columns: auto # by name or by number from 0; auto is those named like the states, or else all
  time: auto # these five are as for a log, and pde/snapshots.yaml explains them
  sample_time: auto
  time_unit: auto
  time_format: auto
  decimal: auto

sensors: # these apply to sensors=points, and to a plant with a measurement or outputs
  count: auto # for sensors=points: evenly spaced; auto is 10, or every state if there are fewer
  positions: auto # or a list of the states to read, counted from 0, in place of the count
  estimator: fixed # the steady Kalman gain; ensemble is an EnKF on the nonlinear plant
  members: auto # of that ensemble; auto is twice the states and inputs, from 10 to 50
  # Standard deviations. auto takes them from a fit or a noisy simulator, where there is one.
  noise: auto # of each reading; otherwise 0.01
  process_noise: 0.1 # of what random forces add to each state in unit time; auto suits its units
  drift: 0.1 # the same for the disturbance; auto raises it until the margins are recovered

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
