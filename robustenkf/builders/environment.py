"""A plant from an environment: an object with Gymnasium's reset() and step(u), its id or a file."""

import importlib
import os
from dataclasses import replace
from functools import partial
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from robustenkf.builders import description as described
from robustenkf.builders.building import from_fit
from robustenkf.builders.description import Description
from robustenkf.builders.python_file import execute
from robustenkf.common.arguments import defaults
from robustenkf.common.arrays import Array
from robustenkf.common.checks import checked, list_of, optional, positive, whole
from robustenkf.common.seeds import Stream, generator
from robustenkf.errors import InputError
from robustenkf.identification.exploration import conclusions
from robustenkf.identification.exploration.experiment import Exploration, Fit
from robustenkf.systems.calling import blaming
from robustenkf.systems.environment import Environment, EnvironmentSystem
from robustenkf.systems.observed import InnovationModel
from robustenkf.systems.point import OperatingPoint
from robustenkf.systems.spec import Spec, require_whole_samples

_OF_INPUTS = ("u_eq", "u_min", "u_max", "input_names")
_IN_FILES = ("outputs", "x_eq", "output", "state_names", "state_min", "state_max", *_OF_INPUTS)
_UNBOUNDED = 1e30  # spaces often give the largest single-precision number for no bound
_ONE_INPUT = (
    "The environment has no action_space, so it is taken to have one input, of about size 1. Give "
    "`u_min` and `u_max`, with an entry for each input."
)


def from_environment(source: Any, **keywords: Any) -> Spec:
    """Keywords that are not None add to what a file defines, or replace it."""
    given, own_dt = {name: value for name, value in keywords.items() if value is not None}, None
    if isinstance(source, os.PathLike) or (isinstance(source, str) and source.endswith(".py")):
        defined = execute(Path(source).expanduser())[0]
        if "env" not in defined:
            raise InputError(f"{source} does not define env, the environment to learn from.")
        given = {name: defined[name] for name in _IN_FILES if name in defined} | given
        source, own_dt = defined["env"], defined.get("dt")
    env = _make(source) if isinstance(source, str) else source
    if isinstance(env, type) or not all(callable(getattr(env, f, 0)) for f in ("reset", "step")):
        raise InputError(
            f"env is {env!r:.60}, but must be an object with reset() and step(u), the id of one of "
            "Gymnasium's environments, or a .py file that defines env."
        )
    for holder in (env, getattr(env, "unwrapped", env)):
        own_dt = own_dt or getattr(holder, "dt", None)
    return _prepare(env, checked("The environment's dt", own_dt, optional(positive)), **given)


def _make(name: str) -> Any:
    try:
        gymnasium = importlib.import_module("gymnasium")
    except ImportError:
        raise InputError(f"To make {name}, install Gymnasium: pip install gymnasium") from None
    try:
        return gymnasium.make(name)
    except Exception as error:
        raise InputError(f"Gymnasium cannot make {name}. {error}") from error


def _prepare(
    env: Any,
    own_dt: float | None,
    outputs: Any = None,
    steps: int | None = None,
    dt: float | None = None,
    seed: int | None = None,
    **keywords: Any,
) -> Spec:
    """All that can be checked is, before any step is spent."""
    given = described.known_keywords(keywords, ("outputs", "steps", "dt", "seed"))
    if refused := given.keys() & {"initial_states", "initial_spread", "measurement"}:
        raise InputError(
            f"An environment takes no `{min(refused)}`: its reset() chooses the initial states, "
            "and its observation is what is read. Leave it out."
        )
    usual = defaults("environment")
    steps = checked("`steps`", usual["pde"]["steps"] if steps is None else steps, whole(1))
    seed = checked("`seed`", usual["seed"] if seed is None else seed, whole(0))
    dt, rng = checked("`dt`", dt, optional(positive)), generator(seed, Stream.EXCITATION)
    require_whole_samples(dt, own_dt)
    environment = Environment(env, *_action_bounds(env, given))
    size = len(environment.reset(rng))
    entries = _entries(outputs, size)
    limits = _limits(environment, given, len(entries))
    described.names(given, "input_names", len(limits.u_eq))
    listed = np.array(given.get("state_names"), object)
    if listed.shape == (size,) != entries.shape:  # they name the whole observation
        given["state_names"] = listed[entries].tolist()
    names = described.names(given, "state_names", len(entries))
    given["state_names"] = names or tuple(f"obs{i}" for i in entries)
    x_eq, u_eq = (vars(limits)[name] if name in given else None for name in ("x_eq", "u_eq"))
    described.state_limits(given, len(entries), "outputs", x_eq)
    hold = round(dt / own_dt) if dt and own_dt else 1
    environment = replace(environment, size=size, outputs=entries, hold=hold)
    return _learn(Exploration(environment, limits, x_eq, u_eq, rng), steps, dt or own_dt, given)


def _learn(exploration: Exploration, steps: int, dt: float | None, given: Description) -> Spec:
    try:
        fit = exploration.run(steps)
    finally:
        exploration.environment.leave()
    point, names = conclusions.operating_point(exploration, fit), given["state_names"] or ()
    system = _system(exploration, fit, point, dt or 1.0)
    validation = conclusions.validate(fit, names, system.dt)
    about = {
        "order": fit.found.order,
        "delays": list(fit.found.delays),
        **validation.diagnostics(),
        "steps": steps,
        "episodes": len(exploration.runs),
        "left_out": list(compress(names, ~fit.used)),
    }
    draw = partial(described.draw_among, exploration.initial_readings - point.x_eq)
    spec = from_fit(system, system.reduced(about), "environment", draw, **given | vars(point))
    warnings = conclusions.exploration_warnings(exploration, fit, point)
    warnings += conclusions.fit_warnings(about["held_out_fit"])
    if not (hasattr(exploration.environment.env, "action_space") or given.keys() & _OF_INPUTS):
        warnings.append(_ONE_INPUT)
    horizon = system.dt * (_time_limit(exploration) or exploration.length)
    return replace(spec, horizon=horizon, validation=validation, warnings=tuple(warnings))


def _action_bounds(env: Any, given: Description) -> tuple[Array, Array]:
    """With an action's shape and type."""
    if hasattr(env, "num_envs"):
        raise InputError("This is a vector of environments. Give a single one.")
    if (space := getattr(env, "action_space", None)) is None:
        m = max(np.size(given.get(name, 0)) for name in _OF_INPUTS)  # type: ignore[arg-type]
        return np.full(m, -np.inf), np.full(m, np.inf)
    kind = np.dtype(getattr(space, "dtype", None) or float)
    if not (hasattr(space, "low") and hasattr(space, "high") and kind.kind == "f"):
        raise InputError(
            f"The environment's action space is {space}, but feedback needs continuous actions: a "
            "Box of floats. Use a continuous version of it, or a wrapper that takes such actions."
        )
    with blaming():
        shape = getattr(space, "shape", None) or np.broadcast(space.low, space.high).shape or (1,)
        low, high = (np.broadcast_to(end, shape).astype(kind) for end in (space.low, space.high))
    return low, high


def _entries(outputs: Any, size: int) -> Array:
    chosen = checked("`outputs`", outputs, optional(list_of(whole(0))))
    if chosen and (max(chosen) >= size or len(set(chosen)) < len(chosen)):
        raise InputError(
            f"`outputs` is {list(chosen)}, but must be distinct entries of the observation, which "
            f"are 0 to {size - 1}."
        )
    return np.array(chosen or range(size))


def _limits(environment: Environment, given: Description, n: int) -> OperatingPoint:
    """The user's point, with their limits within those of the action space."""
    low, high = (end.astype(float).ravel() for end in (environment.low, environment.high))
    low[low < -_UNBOUNDED], high[high > _UNBOUNDED] = -np.inf, np.inf
    own = described.operating_point(given, n, len(low))
    both: Description = {"u_min": np.maximum(low, own.u_min), "u_max": np.minimum(high, own.u_max)}
    return described.operating_point(given | both, n, len(low))


def _time_limit(exploration: Exploration) -> int | None:
    """As it is registered, or else as it showed: no episode outlasted a truncation."""
    registered = getattr(getattr(exploration.environment.env, "spec", 0), "max_episode_steps", None)
    longest = exploration.longest
    if registered:
        return max(1, registered // exploration.environment.hold)
    return longest if longest in exploration.truncations else None


def _system(
    exploration: Exploration, fit: Fit, point: OperatingPoint, dt: float
) -> EnvironmentSystem:
    """A reading that was left out of the fit is noise, which says nothing of the state."""
    A, B, C, K, covariance = fit.found.model
    spread = exploration.readings.std(axis=0)
    sizes, place = np.where(spread > 0, spread, 1.0), np.eye(len(fit.used))[:, fit.used]
    sizes[fit.used] = fit.found.sizes.x
    covariance = place @ covariance @ place.T + np.diag(~fit.used * sizes**2)
    initial = exploration.initial_readings - point.x_eq
    return EnvironmentSystem(
        model=InnovationModel(A, B, place @ C, K @ place.T, covariance),
        dt=dt,
        sizes=sizes,
        input_sizes=fit.found.sizes.u,
        environment=exploration.environment,
        y_eq=point.x_eq,
        u_eq=point.u_eq,
        least_time_limit=_time_limit(exploration) or exploration.longest,
        reset_covariance=initial.T @ initial / len(initial) / exploration.longest,
    )
