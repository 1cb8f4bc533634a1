"""From each way of writing a plant to its `Spec`."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from robustenkf.builders import description as described
from robustenkf.builders.description import Description
from robustenkf.builders.python_file import FileFunction, execute, private_names, private_warning
from robustenkf.common.arguments import defaults
from robustenkf.common.checks import Check, checked, flag, one_of, optional, positive, whole
from robustenkf.common.memory import require_memory
from robustenkf.common.wording import numbered
from robustenkf.errors import InputError
from robustenkf.systems.base import WHOLE_SPACE, Draw, ReducedModel, System
from robustenkf.systems.calling import as_batched, telling_size
from robustenkf.systems.functions import function_system, spread_in_domain
from robustenkf.systems.noisy import LEAST_REPEATS, needs_rng, noisy_system, with_any_rng
from robustenkf.systems.outputs import FunctionOutput
from robustenkf.systems.pde import equations as pdes
from robustenkf.systems.point import OperatingPoint
from robustenkf.systems.spec import Spec
from robustenkf.systems.workers import Spreadable

if TYPE_CHECKING:
    from robustenkf.builders.logs import LoggedModel
    from robustenkf.readers.matrices import Matrices

_FUNCTION_NAMES = ("n_states", "n_inputs", "rhs", "step", "dt", "batched", "trim", "noisy")
_HAS_ENV = " Its env is for Plant.from_environment, or pde=environment."
_COPIES = 200.0  # of the state, that trying a function holds at once


def from_function(
    n_states: int,
    n_inputs: int,
    rhs: Callable[..., Any] | None = None,
    step: Callable[..., Any] | None = None,
    dt: float | None = None,
    batched: bool | None = None,
    trim: bool = True,
    noisy: bool = False,
    repeats: int | None = None,
    **keywords: Any,
) -> Spec:
    given = described.known_keywords(keywords, (*_FUNCTION_NAMES, "repeats"))
    n, m = checked("n_states", n_states, whole(1)), checked("n_inputs", n_inputs, whole(1))
    dt, batched = checked("dt", dt, optional(positive)), checked("batched", batched, optional(flag))
    function = step if rhs is None else rhs
    if function is None or (step is not None and (rhs is not None or dt is None)):
        raise InputError("A plant needs either rhs(x, u), or step(x, u) and its dt.")
    make_system: Callable[..., Any] = function_system
    plain = function
    if _is_noisy(checked("`noisy`", noisy, flag), rhs, step, n):
        repeats = defaults("python")["pde"]["repeats"] if repeats is None else repeats
        repeats = checked("`repeats`", repeats, whole(LEAST_REPEATS))
        make_system, plain = partial(noisy_system, repeats=repeats), with_any_rng(function)
    require_memory({"n_states": _COPIES * n, "n_inputs": 4.0 * m * (m + n)})
    point = described.operating_point(given, n, m)
    if given.get("initial_states") is None and given.get("initial_spread") is None:
        given["initial_spread"] = spread_in_domain(plain, point, batched)
    draw = _draw(given, point, "python")
    initial = point.x_eq + draw(np.random.default_rng(0), telling_size(n, m))
    states = described.names(given, "state_names", n) or numbered("x", n)
    inputs = described.names(given, "input_names", m) or numbered("u", m)
    system, point, warnings = make_system(
        function,
        dt if rhs is None else None,
        point,
        initial,
        given=(given.get("x_eq") is not None, given.get("u_eq") is not None),
        batched=batched,
        trim=checked("trim", trim, flag),
        names=states + inputs,
    )
    spreadable = Spreadable(**vars(system.function), is_repeatable=system.is_repeatable)
    system = replace(system, function=spreadable)
    return replace(_describe_plant(system, "python", given, point), dt=dt, warnings=tuple(warnings))


def _is_noisy(is_declared: bool, rhs: Any, step: Any, n_states: int) -> bool:
    if rhs is not None and (is_declared or needs_rng(rhs)):
        raise InputError(
            "A noisy plant needs a step(x, u) or step(x, u, rng) and its dt, since noise in an rhs "
            "would depend on the integrator's substeps. Write that step, with the noise in it."
        )
    if (is_noisy := is_declared or needs_rng(step)) and n_states > WHOLE_SPACE:
        raise InputError(
            f"A noisy step is probed along every state, which is limited to {WHOLE_SPACE}, and "
            f"this one has {n_states}. Learn from a step(x, u) that leaves the noise out."
        )
    return is_noisy


def from_code(path: Path, like: Spec | None = None, **keywords: Any) -> Spec:
    """A plant file. `keywords` add to what it defines, or replace it.

    A variant of the plant `like` is taken at that one's point, where it need not be at rest.
    """
    defined, sources = execute(path)
    names = (*_FUNCTION_NAMES, *Description.__annotations__.keys() - {"initial_spread", "compile"})
    private = private_names(defined)
    own = {n: defined[n] for n in names if n in defined and n not in (*private, *keywords)}
    measurement, keywords = own.pop("measurement", None), own | keywords
    missing = [name for name in ("n_states", "n_inputs") if name not in keywords]
    if missing or not keywords.keys() & {"rhs", "step"}:
        raise InputError(
            f"{path} does not define {' or '.join(missing or ['rhs', 'step'])}. It needs n_states, "
            "n_inputs, and either a function rhs(x, u) or a function step(x, u) and its dt."
            + (_HAS_ENV if "env" in defined else "")
        )
    if like:
        require_same_sizes(keywords["n_states"], keywords["n_inputs"], like)
        x_eq = like.point.x_eq
        keywords |= {"x_eq": x_eq, "u_eq": keywords.get("u_eq", like.point.u_eq), "trim": False}
        keywords["initial_states"] = lambda rng, count: x_eq + like.draw(rng, count)
    has_both = "rhs" in keywords and keywords.pop("step", None) is not None
    try:
        spec = from_function(**keywords)
    except InputError as error:
        if str(path.resolve()) in str(error):
            raise
        raise InputError(f"{path}: {error}") from error.__cause__
    system: Any = spec.system
    if (name := "rhs" if "rhs" in keywords else "step") in own:
        recipe = FileFunction(path.resolve(), sources, name)
        system = replace(system, function=replace(system.function, recipe=recipe))
    warnings = list(spec.warnings)
    if has_both:
        warnings.append(f"{path} defines both rhs and step. rhs is used, and step is not.")
    try:
        if measurement is not None:
            read = _function_output({"measurement": measurement}, "measurement", spec)
            spec = replace(spec, measurement=read)
    except InputError as error:  # the file may be older than that name
        warnings.append(f"{path} has a measurement that is not used, since it fails. {error}")
    if private:
        warnings.append(private_warning(path, private))
    return replace(spec, system=replace(system, sources=sources), warnings=tuple(warnings))


def require_same_sizes(n: Any, m: Any, like: Spec) -> None:
    if (n, m) != (like.n_states, like.n_inputs):
        raise InputError(
            f"It has {n} states and {m} inputs, but the controller is for {like.n_states} and "
            f"{like.n_inputs}."
        )


def from_matrices(matrices: "Matrices", **keywords: Any) -> Spec:
    from robustenkf.builders.matrices import matrix_system

    system, output, warnings = matrix_system(matrices)
    spec = from_system(system, "matrices", **keywords)
    if output and spec.output:
        raise InputError("The cost can be on C or on `output`. Give only one of them.")
    return replace(spec, output=output or spec.output, warnings=tuple(warnings))


def from_state_space(model: Any, C: Any = None, **keywords: Any) -> Spec:
    """An object of python-control or SciPy. With no C, the cost is on the state, as in lqr."""
    from robustenkf.readers.matrices import checked_matrices

    if not all(hasattr(model, name) for name in ("A", "B", "dt")):
        raise InputError(
            f"`plant` is a {type(model).__name__}, but must be a robustenkf.Plant, or a "
            "state-space object of python-control or SciPy."
        )
    if model.dt is True:
        raise InputError(
            "The state-space object is discrete, but has no sampling time. Set its dt."
        )
    states, inputs, outputs = (_labels(model, kind) for kind in ("state", "input", "output"))
    if outputs and not states and np.array_equal(model.C, np.eye(len(model.A))):
        states = outputs
    names = {"state_names": states, "input_names": inputs}
    matrices = checked_matrices(model.A, model.B, C=C, dt=model.dt or None)
    return from_matrices(matrices, **names | keywords)


def _labels(model: Any, kind: str) -> list[str]:
    """python-control's names for some signals, unless it has only numbered them."""
    labels = getattr(model, f"{kind}_labels", None) or []
    return [] if all(re.fullmatch(r"[xuy]\[\d+\]", label) for label in labels) else labels


def from_pde(name: str, **keywords: Any) -> Spec:
    """Any PDE that has a file in conf/pde/, by that file's name."""
    if isinstance(name, str) and name in pdes.EQUATIONS:
        return _from_pde_function(name, keywords)
    from robustenkf.builders.cylinder import from_cylinder
    from robustenkf.builders.equation import equation_files, from_equation

    checked("`name`", name, one_of(*pdes.EQUATIONS, "cylinder", *equation_files()))
    return from_cylinder(**keywords) if name == "cylinder" else from_equation(name, **keywords)


def _from_pde_function(name: str, keywords: dict[str, Any]) -> Spec:
    checks = pdes.key_checks(name)
    values = take_keys(name, checks, keywords)
    dt, horizon = values.pop("dt"), values.pop("horizon")
    field = pdes.build(name, **values)
    given = described.known_keywords(keywords, checks)
    spec = _describe_plant(field.system, name, given, draw=field.draw)
    spec = replace(spec, grid_shape=field.grid_shape, length=field.length, grid=field.grid)
    return replace(spec, dt=dt, horizon=horizon)


def from_log(model: "LoggedModel", **keywords: Any) -> Spec:
    """Rollouts start from logged states."""
    log = model.log
    names = {"state_names": log.state_names, "input_names": log.input_names}
    given = names | keywords | {"x_eq": model.x_eq, "u_eq": model.u_eq}
    draw = partial(described.draw_among, model.initial_states)
    spec = from_fit(model.system, model.reduced, "snapshots", draw, **given)
    return replace(
        spec, dt=log.dt, columns=log.columns, validation=model.validation, warnings=model.warnings
    )


def from_fit(system: System, fitted: ReducedModel, kind: str, draw: Draw, **keywords: Any) -> Spec:
    """A plant that is known from data. Outputs stand for hidden states in all of `keywords`."""
    if system.hides_state and keywords.get("measurement") is not None:
        raise InputError(
            "A plant that is known by its `outputs` takes no `measurement`: the controller reads "
            "those outputs. Leave it out."
        )
    return replace(from_system(system, kind, draw, **keywords), fitted=fitted)


def take_keys(kind: str, checks: dict[str, Check], keywords: dict[str, Any]) -> dict[str, Any]:
    """Move a kind's own keys out of `keywords`, checked. conf/pde/<kind>.yaml gives the rest."""
    own = defaults(kind)["pde"] | {key: keywords.pop(key) for key in checks if key in keywords}
    if missing := [f"`{key}`" for key in checks if key not in own]:
        raise InputError(f"{kind} has no default for {', '.join(missing)}. Give a value.")
    return {key: checked(f"`{key}`", own[key], check) for key, check in checks.items()}


def from_system(
    system: System,
    kind: str,
    draw: Draw | None = None,
    cell: float | None = None,
    /,
    **keywords: Any,
) -> Spec:
    """A plant around any system, with the defaults of conf/pde/<kind>.yaml.

    `keywords` are those of `Description`. `draw` gives the initial states, unless they name others.
    `cell` is that of `Spec`.
    """
    given = described.known_keywords(keywords, ())
    return replace(_describe_plant(system, kind, given, draw=draw, cell=cell), dt=system.dt)


def _describe_plant(
    system: System,
    kind: str,
    given: Description,
    point: OperatingPoint | None = None,
    draw: Draw | None = None,
    cell: float | None = None,
) -> Spec:
    n, m = system.n_states, system.n_inputs
    point = point or described.operating_point(given, n, m)
    spec = Spec(
        system,
        point,
        _draw(given, point, kind, draw),
        kind,
        state_names=described.names(given, "state_names", n),
        input_names=described.names(given, "input_names", m),
        grid_shape=described.grid_shape(given, n),
        cell=cell,
        compiles=checked("`compile`", given.get("compile", True), flag),
    )
    output, measurement = (
        _function_output(given, name, spec) for name in ("output", "measurement")
    )
    limits = described.state_limits(given, n, spec.entries, point.x_eq)
    return replace(spec, output=output, measurement=measurement, state_limits=limits)


def _function_output(given: Description, name: str, spec: Spec) -> FunctionOutput | None:
    """The user's function of this name, tried at the operating point and some initial states."""
    function: Any = given.get(name)
    if function is None:
        return None
    x_eq, count = spec.point.x_eq, telling_size(spec.n_states) - 1
    states = np.vstack([x_eq, x_eq + spec.sample_states(count)])
    called = as_batched(function, f"{name}(x)", (states,), None, None)
    if not np.isfinite(samples := called(states)).all():
        raise InputError(
            f"{name}(x) returned a NaN or an infinity, at x_eq or an initial state. It must be "
            "finite at all of those."
        )
    return FunctionOutput(called, x_eq, spec.sizes, samples)


def _draw(given: Description, point: OperatingPoint, kind: str, usual: Draw | None = None) -> Draw:
    """Of deviations: by the user's function, by their spread, or as is usual for the kind."""
    n, spread = len(point.x_eq), given.get("initial_spread")
    if (function := given.get("initial_states")) is not None:
        return described.own_draw(function, point.x_eq)
    if spread is None and usual is not None:
        return usual
    return described.normal_draw(
        defaults(kind)["pde"]["initial_spread"] if spread is None else spread, n
    )
