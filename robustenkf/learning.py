"""`learn`: from a plant to a controller."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal, NamedTuple, Never

from numpy.typing import ArrayLike

from robustenkf.common.checks import suggestion
from robustenkf.common.progress import progress_bar
from robustenkf.control.assessment import Assessment, Assessor
from robustenkf.control.estimators import FullState
from robustenkf.control.integrators import with_integrators
from robustenkf.control.law import Law
from robustenkf.control.recovery import Recovered, recover_margins
from robustenkf.control.regulator import Regulator
from robustenkf.control.tuned import Tuner, local_stability, tuning_warnings
from robustenkf.controller import Controller
from robustenkf.errors import InputError, warn
from robustenkf.options import Options, make_options
from robustenkf.plant import spec_of
from robustenkf.synthesis.problem import Model, Problem, Value, new_report
from robustenkf.synthesis.resolution import resolution_warnings
from robustenkf.synthesis.timing import choose_timing
from robustenkf.systems.base import WHOLE_SPACE
from robustenkf.systems.spec import Spec
from robustenkf.systems.workers import spread_over

Auto = Literal["auto"]
_WITH_INTEGRATORS = 3  # durations: an offset builds up first, and they are as slow as the loop


def learn(
    plant: Any,
    *,
    q: ArrayLike | None = None,
    r: ArrayLike | None = None,
    dt: float | Auto | None = None,
    method: str = "subspace",
    robust: str | None = None,
    bound: float | None = None,
    scale: ArrayLike | None = None,
    integrate: Sequence[int] = (),
    sampled: bool | None = None,
    sensors: Sequence[int] | None = None,
    estimator: str | None = None,
    delay: int | None = None,
    workers: int | None = None,
    progress: bool = True,
    layer: float | Auto | None = None,
    bandwidth: float | Literal["auto", "fixed"] | None = None,
    units: Literal["input", "state"] | None = None,
    horizon: float | Auto | None = None,
    g: ArrayLike | None = None,
    particles: int | None = None,
    spread: float | None = None,
    filter_step: float | Auto | None = None,
    max_steps: int | None = None,
    seed: int | None = None,
    known_b: bool | None = None,
    robust_known_b: bool | None = None,
    terminal: str | None = None,
    lookahead: float | Auto | None = None,
    knots: int | Auto | None = None,
    degree: int | None = None,
    training_rollouts: int | Auto | None = None,
    noise: ArrayLike | Auto | None = None,
    process_noise: ArrayLike | Auto | None = None,
    drift: float | Auto | None = None,
    members: int | Auto | None = None,
    simulator: str = "full",
    rank: int | Auto | None = None,
    trajectories: int | None = None,
    duration: float | Auto | None = None,
    amplitude: float | None = None,
    hold: int | None = None,
    **misspelt: Never,
) -> Controller:
    """Learn the feedback that minimises ∫ (xᵀq x + uᵀr u) dt, in deviations from x_eq and u_eq.

    It returns a `Controller`. The arguments after `progress` are seldom needed, and
    docs/reference/controllers.md compares the choices. An argument that you omit takes the default
    of its key on the command line, so a built-in PDE brings its own `r`, `dt` and `layer`. The
    exceptions are `method` and `robust`, whose defaults in Python do not depend on the plant.

    Args:
        plant: A `Plant`, or a state-space object of python-control or SciPy.
        q: The weight on the state, or on the plant's `output` if it has one: a number, a diagonal
            or a matrix. It may be singular.
        r: The weight on the input, in the same forms.
        dt: The sampling time. By default it is the plant's own, or else one that suits the loop.
        method: `"subspace"` gives the linear-quadratic regulator of any plant. `"paper"` and
            `"sqrt"` learn it by the dual ensemble Kalman filter, and `"lqr"` is their baseline.
            `"mpc"` adds a planner, and `"tuned"` tunes a polynomial law on nonlinear rollouts.
        robust: `"matched"`, `"integral"` or `"paper"` adds a term that rejects a disturbance on the
            inputs. By default there is none.
        bound: λ, the largest disturbance that the robust term is built to reject.
        scale: A factor on `bound` for each input, for inputs in different units.
        integrate: The states, counted from 0, in which no constant disturbance may leave an offset.
        sampled: Whether to design for inputs that are held over `dt`. This is always done for a
            discrete plant.
        sensors: The states that are measured, counted from 0. By default the controller takes the
            plant's `measurement` or `outputs`, and if it has neither the whole state.
        estimator: `"fixed"` is the steady Kalman filter. `"ensemble"` is an ensemble Kalman filter
            on the nonlinear plant, for use far from the operating point.
        delay: The dead time to design for: the samples by which the inputs will arrive late.
        workers: The number of processes that share the calls of a costly `rhs` or `step`.
        progress: Whether to show bars on a terminal or in a notebook, and lines in a log.
        layer: The width of the robust term's boundary layer, within which that term is linear.
        bandwidth: The bandwidth ω of `robust="integral"`.
        units: `"input"` if `bound` limits the disturbance d on each input, and `"state"` if it
            limits the norm of B d.
        horizon: A finite horizon for the cost. It is not the length of a trial.
        g: The weight on the state at that horizon.
        particles: The size of the ensemble of `method="paper"`.
        spread: The factor by which the dual filter shrinks its particles before simulating them.
        filter_step: The dual filter's step backward in time.
        max_steps: The number of steps at which the dual filter gives up.
        seed: The seed of all random draws.
        known_b: False makes the optimal control of a plant a(x) + b(x) u take b(x) from simulator
            calls at every sample.
        robust_known_b: The same for the robust term.
        terminal: For `"mpc"` and `"tuned"`, the method that gives the linear law and the terminal
            cost, `"subspace"` by default.
        lookahead: How far ahead `"mpc"` plans, or how long a training rollout of `"tuned"` lasts,
            in units of time.
        knots: The number of intervals in a plan.
        degree: The degree of a tuned law's polynomial.
        training_rollouts: The number of initial states that a tuned law is trained on.
        noise: The standard deviation of the sensors' noise: one number, or one for each reading.
        process_noise: The standard deviation of the noise that the estimator assumes to enter each
            state in unit time.
        drift: The same for the disturbance on each input, which the estimator models as a random
            walk. A larger value gives better margins and noisier inputs.
        members: The size of the ensemble of `estimator="ensemble"`.
        simulator: `"dmdc"` learns from a reduced model, which dynamic mode decomposition with
            control fits to simulated trajectories.
        rank: The number of modes in that model.
        trajectories: The number of those trajectories.
        duration: The length of each.
        amplitude: The standard deviation of their random inputs.
        hold: The samples for which each random input is held.
    """
    keywords = {
        name: value for name, value in locals().items() if name not in ("plant", "misspelt")
    }
    for name in misspelt:
        raise InputError(f"There is no argument {name}. {suggestion(name.lower(), keywords)}")
    spec = replace(spec_of(plant))  # which forgets its Jacobian: the function may have changed
    options = make_options(spec, **keywords)
    warn(options.unused + options.warnings)
    law, _, warnings = design(options)
    warn(warnings)
    return Controller(law, spec)


class Design(NamedTuple):
    law: Law
    model: Model | None  # which it was learned on, if it was
    warnings: list[str]


def design(options: Options) -> Design:
    """All the work of `learn`. It returns what there is to say of the law, and does not warn."""
    problem = options.problem
    with (
        progress_bar("learning", shown=problem.progress),
        spread_over(options.workers, problem.plant.system.has_function),
    ):
        return _tuned(options, options.tuner) if options.tuner else _design(options)


def _design(options: Options) -> Design:
    reference = options.source.reference(options.problem)
    dt, duration = _timing(reference, options)
    problem = replace(options.problem, dt=dt)
    model = options.source.model(reference, problem)
    value = options.method.solve(model, problem)
    assessor = Assessor(problem, model, duration, options.method.suspect)
    estimating = _with_estimator(_state_feedback(model, value, options, problem), assessor, options)
    law = replace(estimating.law, nominal=options.nominal.design(estimating.law, problem.plant))
    assessment = assessor.assess(law, estimating.remedy)
    warnings = [*model.warnings, *value.warnings, *estimating.warnings]
    warnings += [] if options.tuner else assessment.warnings  # which is not the law that will run
    warnings += resolution_warnings(problem)
    about = _about(options, model, value, assessment, duration)
    about |= {"estimator": estimating.report, "warnings": warnings}
    return Design(replace(assessment.law, about=about), model, warnings)


def _tuned(options: Options, tuner: Tuner) -> Design:
    problem, linear = options.problem, _linear_start(options)
    if linear:
        problem, about = replace(problem, dt=linear.law.dt), linear.law.about
    else:
        about = _about_plant(problem.plant) | {"diagnostics": new_report(method="tuned")}
    law, report = tuner.tune(problem, linear.law if linear else None)
    stable, growth, margins, calls = local_stability(law, problem, report["duration"])
    report |= {"stable": stable, "growth": growth, "calls": report["calls"] + calls}
    warnings = (linear.warnings if linear else []) + tuning_warnings(report, margins)
    calls = (about["diagnostics"]["simulator_calls"] or 0) + report["calls"]
    about = about | {
        "diagnostics": about["diagnostics"] | {"simulator_calls": calls, "tuning": report},
        "margins": margins._asdict() if margins else {},
        "horizon": report["duration"],
        "warnings": warnings,
    }
    return Design(replace(law, about=about), linear.model if linear else None, warnings)


def _linear_start(options: Options) -> Design | None:
    """The linear law of the whole state. A law of readings can do without, if its dt is known."""
    problem = options.problem
    can_do_without = problem.sensors and problem.dt
    if can_do_without and problem.plant.n_states > WHOLE_SPACE:  # it would cost more than the rest
        return None
    try:
        return _design(replace(options, problem=replace(problem, sensors=None)))
    except InputError:  # the point cannot be stabilised, but a swing around it may be calmed
        if can_do_without:
            return None
        raise


def _timing(reference: Model, options: Options) -> tuple[float, float]:
    """The sampling time, and the duration of a trial. A pilot solution gives what is missing."""
    problem, linear = options.problem, reference.linearisation.model
    dt, duration = problem.dt, problem.plant.horizon
    if dt and duration:
        return dt, duration
    gain = options.method.pilot(reference, problem).gain
    own_dt, own_duration = choose_timing(
        linear.sampled(problem.hold),
        gain,
        reference.states_to_settle(problem.plant),
        problem.plant.longest_dt,
    )
    patience = _WITH_INTEGRATORS if options.integrated else 1
    dt = dt or own_dt
    return dt, duration or patience * own_duration + options.delay * dt


def _state_feedback(model: Model, value: Value, options: Options, problem: Problem) -> Law:
    linear, cost, plant, dt = model.linearisation.model, problem.cost, problem.plant, problem.dt
    assert dt is not None
    sampled = linear.sampled(dt)
    designed_for = sampled if problem.is_held else linear
    regulator = Regulator(value.P, value.gain, designed_for.B, cost.R, model.basis, cost.q, sampled)
    regulator = replace(regulator, is_hidden=plant.system.hides_state).with_output(
        plant, model.modes
    )
    if read := options.integrated:
        regulator = with_integrators(regulator, designed_for, read, model.modes, plant.sizes, dt)
    blocks = FullState(), options.nominal, options.robust
    return Law(dt, plant.point, regulator, *blocks, options.delay)


def _with_estimator(law: Law, assessor: Assessor, options: Options) -> Recovered:
    if (problem := assessor.problem).sensors is None:
        return Recovered(law, [])
    design = partial(options.estimator.design, problem=problem, method=options.method)
    return recover_margins(law, design, options.noises, assessor)


def _about(
    options: Options, model: Model, value: Value, assessment: Assessment, duration: float
) -> dict[str, Any]:
    """What is stored with the law, for its summary and as the defaults of a trial."""
    plant = options.problem.plant
    is_hidden = plant.system.hides_state
    if calls := value.report["simulator_calls"]:
        value = value.reporting(simulator_calls=calls + assessment.calls)
    return _about_plant(plant) | {
        "diagnostics": {"method": options.method.name} | value.report,
        "dmdc": None if is_hidden else model.fit or None,
        "fit": model.fit if is_hidden else None,
        "margins": assessment.margins._asdict(),
        "horizon": duration,
    }


def _about_plant(plant: Spec) -> dict[str, Any]:
    return {
        "fitted_to": plant.fitted_to,
        "state_names": plant.state_names,
        "input_names": plant.input_names,
    }
