"""What `learn` was asked for, checked against itself and against the plant before any work."""

from dataclasses import dataclass
from typing import Any

from robustenkf.common.arguments import LEARN, completed
from robustenkf.common.arrays import Array
from robustenkf.common.checks import (
    checked,
    indices_within,
    list_of,
    one_for_each,
    one_of,
    optional,
    whole,
)
from robustenkf.common.memory import require_memory
from robustenkf.errors import InputError
from robustenkf.findings import found
from robustenkf.identification.excitation import PAPER_RANK, RECORDED_STEPS
from robustenkf.synthesis.cost import Cost
from robustenkf.systems.base import DENSE_LIMIT, WHOLE_SPACE
from robustenkf.systems.pde.spectral import PeriodicPDE
from robustenkf.systems.spec import Spec

FILTERS = ("sqrt", "paper")
_FAR_BELOW = 10  # times shorter than a log's step


@dataclass(frozen=True)
class Request:
    method: str  # for the value function
    plans: bool
    robust: str | None
    records: bool  # whether to learn from DMDc's model
    sensors: Array | None
    cost: Cost
    options: dict[str, Any]  # every argument of `arguments.LEARN`
    is_held: bool  # whether the design is for inputs that are held over dt
    grows: bool  # whether the subspace is less than the whole space
    probes: tuple[bool, bool]  # whether the optimal control, and the robust term, follow b(x)
    wave_step: float | None  # a built-in PDE's own dt, if waves too fast for it get no weight

    def pick(self, *names: str) -> dict[str, Any]:
        return {name: self.options[name] for name in names}


def checked_request(
    spec: Spec, method: str, robust: str | None, sensors: Any, given: dict[str, Any]
) -> Request:
    n, m, methods = spec.n_states, spec.n_inputs, ("subspace", *FILTERS, "lqr")
    plans = checked("`method`", method, one_of(*methods, "mpc")) == "mpc"
    terminal = checked("`terminal`", given.pop("terminal", "subspace"), one_of(*methods))
    method = terminal if plans else method
    simulator = checked("`simulator`", given.pop("simulator", "full"), one_of("full", "dmdc"))
    options = completed(LEARN, spec.kind, given)
    options["dt"] = (given.get("dt") is not None and options["dt"]) or spec.dt
    options["scale"] = one_for_each("`scale`", options["scale"], m, "inputs")
    options["integrate"] = indices_within("`integrate`", options["integrate"], n)
    if (sensors := checked("`sensors`", sensors, optional(list_of(whole(0))))) is not None:
        sensors = indices_within("`sensors`", sensors, n)
        options["noise"] = one_for_each("`noise`", options["noise"], len(sensors), "sensors")
    records = simulator == "dmdc" and spec.fitted is None
    is_held = bool(options["sampled"] or spec.system.dt)
    is_plain = method == "subspace" and not (is_held or records)
    request = Request(
        method=method,
        plans=plans,
        robust=checked("`robust`", robust, optional(one_of("paper", "matched", "integral"))),
        records=records,
        sensors=sensors,
        cost=Cost.of(options["q"], options["r"], options["g"], spec.output, n, m),
        options=options,
        is_held=is_held,
        grows=method == "subspace" and n > WHOLE_SPACE and not (records or spec.fitted),
        probes=(False, False) if records else _probes(spec, options, is_held or plans),
        wave_step=spec.dt if is_plain and isinstance(spec.system, PeriodicPDE) else None,
    )
    require_whole_samples(spec, options["dt"])
    _check_combination(spec, request)
    _check_size(spec, request)
    return request


def idle_warnings(request: Request, given: dict[str, Any]) -> list[str]:
    """Arguments that belong to an option which was not chosen."""
    owners = {
        "robust=…": (request.robust, ("bound", "scale", "layer", "units")),
        'robust="integral"': (request.robust == "integral", ("bandwidth",)),
        "sensors=…": (request.sensors is not None, ("noise", "process_noise", "drift")),
        'method="mpc"': (request.plans, ("lookahead", "knots", "terminal")),
        'method="paper"': (request.method == "paper", ("particles",)),
        'simulator="dmdc"': (
            request.records,
            ("rank", "trajectories", "duration", "amplitude", "hold"),
        ),
    }
    return [
        found("idle", name=name, owner=owner)
        for owner, (is_chosen, names) in owners.items()
        for name in names
        if given.get(name) is not None and not is_chosen
    ]


def sampling_warnings(spec: Spec, request: Request) -> list[str]:
    """A `dt` far below a log's step mostly means that the two are in different units."""
    dt = request.options["dt"]
    is_far_below = spec.fitted and spec.dt and dt < spec.dt / _FAR_BELOW
    return [found("below_log_step", dt=dt, step=spec.dt)] if is_far_below else []


def require_whole_samples(spec: Spec, dt: float | None) -> None:
    own = spec.system.dt
    if dt and own and not (dt >= own / 2 and abs(dt / own - round(dt / own)) < 1e-6):
        raise InputError(
            f"`dt={dt:g}` is no whole multiple of the plant's own step, {own:g}. Make it one."
        )


def _probes(spec: Spec, options: dict[str, Any], is_discrete: bool) -> tuple[bool, bool]:
    """Where b is constant, the simulator calls of Algorithms 1 and 2 need not be repeated."""
    asked = not options["known_b"], not options["robust_known_b"]
    if not any(asked):
        return asked
    if spec.input_effect == "constant":
        return False, False
    if is_discrete or spec.n_states > WHOLE_SPACE:
        reason = f"needs a continuous-time design with no planner and at most {WHOLE_SPACE} states"
    elif spec.input_effect == "nonlinear":
        reason = "needs the form a(x) + b(x) u, and this plant is not affine in u"
    else:
        return asked
    name = "known_b" if asked[0] else "robust_known_b"
    raise InputError(
        f"`{name}=False` follows b(x) as the paper does, which {reason}. Leave it out."
    )


def _check_combination(spec: Spec, request: Request) -> None:
    options, method = request.options, request.method
    if options["units"] == "state" and request.robust not in ("paper", None):
        raise InputError(
            f'`robust="{request.robust}"` bounds each input by `bound`, so `units="state"` has no '
            'meaning for it. Use `units="input"`, or `robust="paper"`.'
        )
    if method in FILTERS and (options["sampled"] or (spec.system.dt and not request.records)):
        cause = "`sampled=True` makes it discrete"
        cause = cause if options["sampled"] else "this one is discrete, since it has a dt or a Ts"
        raise InputError(
            f'`method="{method}"` runs a continuous plant backward in time, and {cause}. '
            'Use `method="subspace"`.'
        )
    step, horizon = options["filter_step"], options["horizon"]
    if method in FILTERS and step and horizon and not 1 <= horizon / step <= options["max_steps"]:
        raise InputError(
            f"`learn(horizon={horizon:g})` and `filter_step={step:g}` make {horizon / step:.3g} "
            f"steps. Change one of them to get between 1 and `max_steps={options['max_steps']}`."
        )
    if request.plans and len(options["integrate"]):
        raise InputError(
            '`method="mpc"` does not combine with `integrate`. Use `robust="integral"` against a '
            "disturbance on the inputs."
        )


def _check_size(spec: Spec, request: Request) -> None:
    n, options = spec.n_states, request.options
    if request.grows:
        return
    if n > DENSE_LIMIT:
        choice = '`simulator="dmdc"`' if request.records else f'`method="{request.method}"`'
        remedy = '`simulator="full"`' if request.records else '`method="subspace"`'
        raise InputError(
            f"{choice} works on the whole space, which is limited to {DENSE_LIMIT} states, and "
            f"this plant has {n}. Use {remedy}."
        )
    floats = {"the number of states": 40.0 * n * n}
    learned = spec.fitted.system.n_states if spec.fitted else n
    if request.records:
        if (learned := options["rank"] or min(n, PAPER_RANK)) > n:
            raise InputError(f"`rank={learned}` is more than the {n} states. Lower it.")
        duration, dt = options["duration"], options["dt"]
        steps = duration / dt if duration and dt else RECORDED_STEPS
        floats["`trajectories` or `duration`"] = 4 * options["trajectories"] * steps * n
    if request.method == "paper":
        if options["particles"] <= learned:
            raise InputError(
                f"`particles={options['particles']}` cannot span {learned} states. Raise it above "
                f'{learned} (ten times that is a good start), or use `method="subspace"`.'
            )
        floats["`particles`"] = 8 * options["particles"] * learned
    require_memory(floats)
