"""`learn`: from a plant to a controller."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from robustenkf.common.memo import Memo, no_memo
from robustenkf.control.assessment import NOTICEABLE, assess
from robustenkf.control.design import Design
from robustenkf.control.feedback import Feedback
from robustenkf.control.integrators import with_integrators
from robustenkf.control.margins import UNSTABLE
from robustenkf.control.robust import FIXED_BANDWIDTH, RobustLaw
from robustenkf.controller import Controller
from robustenkf.errors import InputError, warn
from robustenkf.findings import found
from robustenkf.options import (
    FILTERS,
    Request,
    checked_request,
    idle_warnings,
    sampling_warnings,
)
from robustenkf.plant import spec_of
from robustenkf.synthesis import stages
from robustenkf.synthesis.stages import Source
from robustenkf.synthesis.timing import choose_timing
from robustenkf.synthesis.value import NO_EFFECT, Value, quality_warnings, require_filter_can
from robustenkf.systems.spec import Spec

_WITH_INTEGRATORS = 3  # horizons: an offset builds up first, and they are as slow as the loop


def learn(
    plant: Any,
    *,
    q: ArrayLike | None = None,
    r: ArrayLike | None = None,
    dt: float | None = None,
    method: str = "subspace",
    robust: str | None = None,
    bound: float | None = None,
    scale: ArrayLike | None = None,
    integrate: Sequence[int] = (),
    sampled: bool = False,
    sensors: Sequence[int] | None = None,
    progress: bool = True,
    _memo: Memo = no_memo,
    **tuning: Any,
) -> Controller:
    """Learn the feedback that minimises ∫ (xᵀq x + uᵀr u) dt, in deviations from x_eq and u_eq.

    An argument that is None takes the plant's default. docs/python.md lists the `tuning` keywords.

    Args:
        plant: a `Plant`, or a state-space object of python-control or SciPy.
        q, r: each a number, a diagonal or a matrix. q may be singular, and is on the plant's
            output if it has one.
        dt: the sampling time. By default the plant's own, or else one that suits the loop.
        method: "subspace" takes any plant. "paper" and "sqrt" are the paper's dual ensemble Kalman
            filter, and "lqr" is the baseline. "mpc" adds a planner that uses the nonlinear plant.
        robust: "matched", "integral" or "paper" adds a term that rejects a disturbance on the
            inputs of up to `bound`, with each input counted in units of its `scale`.
        integrate: the states in which no constant disturbance may leave an offset.
        sampled: whether to design for inputs that are held over dt. A plant that steps always is.
        sensors: the indices of the states that are measured, if not all are.
        progress: whether to show progress bars, on a terminal or in a notebook.
    """
    spec = replace(spec_of(plant))  # which forgets its slopes: the function may have changed
    named = {"q": q, "r": r, "dt": dt, "bound": bound, "scale": scale, "sampled": sampled}
    request = checked_request(
        spec, method, robust, sensors, tuning | named | {"integrate": integrate}
    )
    warn(idle_warnings(request, tuning | named) + sampling_warnings(spec, request))
    source, value, dt, horizon = _value_function(spec, request, _memo, progress)
    design, warnings = _design(spec, request, source, value, dt, _memo)
    law, automatic = _law(request, dt)
    law, margins, of_loop = assess(
        design,
        law,
        automatic=automatic,
        plant=(source.linear if request.grows else spec.linearisation).model,
        modes=source.surrogate.modes if request.grows else None,
        horizon=horizon,
        origin=_origin(request),
    )
    if request.grows and margins != UNSTABLE:
        spilled, calls = stages.checked(
            spec, request.cost, design, law, NOTICEABLE / horizon, _memo
        )
        if spilled:
            margins, of_loop = UNSTABLE, spilled
        if before := value.report["simulator_calls"]:
            value = value._replace(report=value.report | {"simulator_calls": before + calls})
    warnings = [*source.warnings, *value.warnings, *warnings, *of_loop]
    about = {
        "diagnostics": {"method": request.method} | value.report,
        "dmdc": source.surrogate.fit or None,
        "margins": margins._asdict(),
        "horizon": horizon,
        "state_names": spec.state_names,
        "input_names": spec.input_names,
        "warnings": [str(warning) for warning in warnings],
    }
    warn(warnings)
    simulator = spec.system.rhs if design.probes else None
    return Controller(
        Feedback(replace(design, about=about), law, simulator, spec), source.surrogate
    )


def _value_function(
    spec: Spec, request: Request, memo: Memo, progress: bool
) -> tuple[Source, Value, float, float]:
    """What it was learned on, the value function, the sampling time and a horizon for trials."""
    options, dt, horizon = request.options, request.options["dt"], spec.horizon
    if request.grows:
        keywords = request.pick("dt", "sampled", "horizon", "seed") | {"sensors": request.sensors}
        source, value = stages.grown(spec, request.cost, keywords, memo, progress)
    else:
        source, value = Source.reduced(spec.fitted, []) if spec.fitted else Source.whole(spec), None
        if not source.linear.model.B.any():
            raise InputError(NO_EFFECT)

    doubts = []
    solved = None  # the solution that gave the timing, if it is also the one that was asked for
    if not (dt and horizon):
        model = source.linear.model.sampled(dt) if dt and request.is_held else source.linear.model
        first = value or _solved(source, request, model.dt, memo)
        timing = choose_timing(model, first.gain)
        patience = _WITH_INTEGRATORS if len(options["integrate"]) else 1
        dt, horizon = dt or timing[0], horizon or patience * timing[1]
        if request.is_held == bool(model.dt) and not request.records:
            solved = first
        doubts = [found("doubtful_margins")] * (not first.report["converged"])
    if request.records:
        recording = request.pick("rank", "trajectories", "duration", "amplitude", "hold")
        source = stages.recorded(spec, dt, options["seed"], recording, memo)
        source = source._replace(warnings=source.warnings + doubts)
    return source, value or _learned(source, request, dt, solved, memo, progress), dt, horizon


def _solved(source: Source, request: Request, dt: float | None, memo: Memo) -> Value:
    weights = request.cost.along(source.surrogate.modes)
    if request.wave_step:
        weights = weights.without_fast_waves(source.linear.model.A, request.wave_step)
    kind = "timing" if request.method in FILTERS else "value"
    return stages.solved(source, weights, request.options["horizon"], dt, memo, kind)


def _learned(
    source: Source, request: Request, dt: float, solved: Value | None, memo: Memo, progress: bool
) -> Value:
    """On the whole of the source's space."""
    options, finite = request.options, request.options["horizon"]
    if request.method not in FILTERS:
        value = solved or _solved(source, request, dt if request.is_held else None, memo)
        if request.method == "subspace" or request.is_held:
            return value
        # The baseline also tells what a finite horizon costs.
        weights = request.cost.along(source.surrogate.modes)
        return value._replace(
            report=value.report | stages.judged(source, weights, value, finite, memo)
        )

    weights = request.cost.along(source.surrogate.modes)
    require_filter_can(source.linear.model, weights, finite)
    grid = request.pick("spread", "horizon", "max_steps") | {"step": options["filter_step"]}
    particles = options["particles"] if request.method == "paper" else None
    system = source.surrogate.system
    value = stages.filtered(system, weights, particles, options["seed"], grid, memo, progress)
    report = value.report | stages.judged(source, weights, value, finite, memo)
    warnings = value.warnings + quality_warnings(report, finite, options["spread"])
    return value._replace(report=report, warnings=warnings)


def _design(
    spec: Spec, request: Request, source: Source, value: Value, dt: float, memo: Memo
) -> tuple[Design, list[str]]:
    options, surrogate, linear = request.options, source.surrogate, source.linear.model
    sampled = linear.sampled(dt)
    designed_for = sampled if request.is_held else linear
    estimator, warnings = None, list[str]()
    if request.sensors is not None:
        spread = options["spread"] if request.method in FILTERS else None
        noise = request.pick("noise", "process_noise", "drift")
        estimator, warnings = stages.observed(source, request.sensors, dt, spread, noise, memo)
    design = Design(
        P=value.P,
        gain=value.gain,
        B=designed_for.B,
        R=request.cost.R,
        basis=surrogate.basis,
        point=spec.point,
        q=request.cost.q,
        model=sampled,
        estimator=estimator,
        probes_optimal=request.probes[0],
        probes_robust=request.probes[1],
    )
    if len(states := options["integrate"]):
        C = surrogate.modes.T[states]
        design = with_integrators(design, designed_for, states, C, spec.sizes[states], dt)
    if request.plans:
        from robustenkf.control.planner import Model, choose_plan

        design = replace(design, plan=choose_plan(design, dt, **request.pick("lookahead", "knots")))
        Model(spec, design, dt)  # which refuses a plan that cannot fit in memory
    return design, warnings


def _law(request: Request, dt: float) -> tuple[RobustLaw, bool]:
    """The law, and whether its gain is still to be chosen."""
    options, name = request.options, request.robust
    if name is None:
        return RobustLaw("matched", 0.0, dt, options["scale"]), False
    layer, omega = options["layer"], options["bandwidth"]
    law = RobustLaw(
        name,
        options["bound"],
        dt,
        options["scale"],
        r=layer or 1.0,
        omega=FIXED_BANDWIDTH / dt if omega == "fixed" else omega or 0.0,
        units=options["units"],
    )
    return law, (omega if law.integrates else layer) is None


def _origin(request: Request) -> str:
    if request.records:
        return "model"
    if request.options["horizon"]:
        return "horizon"
    if request.method in FILTERS:
        return "filter"
    return "sampled" if request.is_held else "exact"
