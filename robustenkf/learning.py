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

    An argument that is None takes the plant's default. Those after `progress` are seldom needed.

    Args:
        plant: a `Plant`, or a state-space object of python-control or SciPy.
        q, r: each a number, a diagonal or a matrix. q may be singular, and is on the plant's
            output if it has one.
        dt: the sampling time. By default the plant's own, or else one that suits the loop.
        method: "subspace" takes any plant. "paper" and "sqrt" are the paper's dual ensemble Kalman
            filter, and "lqr" is the baseline. "mpc" adds a planner that uses the nonlinear plant.
            "tuned" tunes a static law of the state or the readings on nonlinear rollouts.
        robust: "matched", "integral" or "paper" adds a term that rejects a disturbance on the
            inputs of up to `bound`, with each input counted in units of its `scale`.
        integrate: the states in which no constant disturbance may leave an offset.
        sampled: whether to design for inputs that are held over dt. A plant that steps always is.
        sensors: the indices of the states that are measured. By default the controller takes the
            plant's `measurement` or `outputs` if it has them, and otherwise the whole state.
        estimator: "fixed" corrects a model with the steady Kalman gain. "ensemble" is an ensemble
            Kalman filter on the nonlinear plant, for use far from the operating point.
        delay: the samples by which the inputs will arrive late.
        workers: the processes among which joblib shares the calls of a costly `rhs` or `step`.
        progress: whether to show bars on a terminal or in a notebook, and lines in a log.
        layer, bandwidth: the robust term's boundary layer, or for "integral" its bandwidth.
        units: whether `bound` limits the disturbance d on each "input", or |B d| in the "state".
        horizon, g: a finite horizon for the cost, and the weight on the final state.
        particles, seed: the size of the ensemble of method="paper", and the seed of all draws.
        spread, filter_step, max_steps: the factor by which the dual EnKF shrinks its particles,
            its step backward in time, and the number of steps at which it gives up.
        known_b, robust_known_b: False makes the optimal control, or the robust term, follow a
            state-dependent b(x) through simulator calls.
        terminal, lookahead, knots: for "mpc", the method for the terminal cost, how far ahead it
            plans, and into how many intervals a plan is cut.
        degree, training_rollouts: for "tuned", the degree of the law, and from how many initial
            states it is tuned. `lookahead` is the duration of those rollouts.
        noise, process_noise, drift: with sensors, the standard deviation of each reading, and of
            what random forces add in unit time to each state and to the disturbance. The
            default drift is raised until the loop has the margins of state feedback.
        members: the size of the ensemble of estimator="ensemble".
        simulator: "dmdc" learns from a reduced model of this `rank`. It is fitted to so many
            `trajectories` of this `duration`, under random inputs of this `amplitude` that each
            `hold` for so many samples.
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
        spread_over(options.workers, problem.plant.system.is_black_box),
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
        linear.sampled(problem.hold) if problem.hold else linear,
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
