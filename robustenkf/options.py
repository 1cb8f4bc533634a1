"""From the keywords of `learn` to one typed object for each choice, checked before any work."""

from dataclasses import dataclass, fields
from typing import Any, TypeVar

from robustenkf.common.arguments import LEARN, complete_arguments, unused_arguments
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
from robustenkf.control.delay import check_delay
from robustenkf.control.estimators import ESTIMATORS, Estimator
from robustenkf.control.integrators import choose_integrated
from robustenkf.control.nominal import NOMINALS, Hamiltonian, LinearGain, Nominal, Polynomial
from robustenkf.control.robust import LAWS, RobustLaw, no_term
from robustenkf.control.tuned.tuner import UNUSED, Tuner
from robustenkf.evaluation.limits import ignored_limits
from robustenkf.synthesis.cost import Cost
from robustenkf.synthesis.methods import METHODS, Method
from robustenkf.synthesis.models import MODELS, ModelSource
from robustenkf.synthesis.noises import Noises
from robustenkf.synthesis.problem import Problem
from robustenkf.systems.sensors import Sensors, choose_sensors
from robustenkf.systems.spec import Spec

_Choice = TypeVar("_Choice")
_FAR_BELOW = 10  # times shorter than a log's step
_FITTED_ALREADY = (
    '`simulator="dmdc"` has no effect on a plant that is known by its outputs. DMDc needs the '
    "whole state, so the model that was fitted to those outputs is used."
)


@dataclass(frozen=True)
class Options:
    problem: Problem
    source: ModelSource
    method: Method
    estimator: Estimator
    nominal: Nominal
    robust: RobustLaw
    tuner: Tuner | None
    noises: Noises
    integrated: Sensors  # the readings whose errors are integrated
    delay: int
    workers: int
    unused: list[str]  # a warning for each argument that belongs to a choice which was not made
    warnings: list[str]

    def check_target(self) -> None:
        """Refuse a reference before the law is learned, if it could not follow one."""
        (Polynomial if self.tuner else self.nominal).check_target()


def make_options(
    plant: Spec,
    *,
    method: str,
    terminal: str | None,
    simulator: str,
    robust: str | None,
    sensors: Any,
    progress: bool,
    **given: Any,
) -> Options:
    """`given` are arguments of `arguments.LEARN`."""
    plans = checked("`method`", method, one_of(*METHODS, *NOMINALS, "tuned")) in NOMINALS
    checked("`terminal`", terminal, optional(one_of(*METHODS)))
    checked("`simulator`", simulator, one_of(*MODELS))
    values = _values(plant, sensors, given)
    integrated, of_integrators = choose_integrated(values["integrate"], plant, values["sensors"])
    checked("`robust`", robust, optional(one_of(*LAWS)))

    cost = Cost.of(values["q"], values["r"], values["g"], plant)
    problem = _build(Problem, values | {"plant": plant, "cost": cost, "progress": progress})
    solver = _build(METHODS[method if method in METHODS else terminal or "subspace"], values)
    source = _build(MODELS[simulator], values).suited_to(plant, solver)
    estimator = _build(ESTIMATORS[values["estimator"]], {"members": values["members"]})
    noises = _build(Noises, values)
    law = _build(LAWS[robust], values) if robust else no_term(values["scale"])
    nominal: Nominal = _build(NOMINALS[method], values) if plans else LinearGain()
    tuner = _build(Tuner, values) if method == "tuned" else None
    if tuner:
        tuner.check(problem, values | {"robust": robust})
    following_b = _build(Hamiltonian, values)
    is_fitted = bool(source.is_fitted or plant.fitted)
    if not is_fitted and following_b.is_needed(plant, problem.is_held or plans):
        nominal = following_b

    plant.require_whole_samples(problem.dt)
    law.check()
    solver.check(problem, is_discrete=bool(plant.system.dt) and not source.is_fitted)
    nominal.check(plant, values["delay"])
    estimator.check(plant)
    check_delay(values["delay"], plant.n_inputs)
    source.check(problem, solver)

    chosen = {
        "method": {method, solver.name},
        "simulator": {source.name},
        "robust": {robust} if robust else set(),
        "sensors": {"given"} if problem.sensors else set(),
        "estimator": {values["estimator"]},
    }
    warnings = _sampling_warnings(plant, problem.dt) + of_integrators
    warnings += [] if tuner else noises.warnings(problem)
    warnings += following_b.unused_warnings(plant) if is_fitted else []
    if simulator == "dmdc" and plant.system.hides_state:
        warnings.append(_FITTED_ALREADY)
    if plant.state_limits and not plans:
        warnings.append(ignored_limits(plant))
    unused = unused_arguments(given | {"terminal": terminal}, chosen)
    if tuner and problem.sensors:
        unused += [text for name, text in UNUSED.items() if given.get(name) is not None]
    if problem.sensors:
        warnings += problem.sensors.repetition_warnings()
    return Options(
        problem=problem,
        source=source,
        method=solver,
        estimator=estimator,
        nominal=nominal,
        robust=law,
        tuner=tuner,
        noises=noises,
        integrated=integrated,
        delay=values["delay"],
        workers=values["workers"],
        unused=unused,
        warnings=warnings,
    )


def _values(plant: Spec, sensors: Any, given: dict[str, Any]) -> dict[str, Any]:
    """Every argument, with its default where it was not given, and of the plant's sizes."""
    values = complete_arguments(LEARN, plant.kind, given)
    values["dt"] = (given.get("dt") is not None and values["dt"]) or plant.dt
    values["scale"] = one_for_each("`scale`", values["scale"], plant.n_inputs, "inputs")
    values["integrate"] = _indices("`integrate`", values["integrate"], plant)
    if (listed := checked("`sensors`", sensors, optional(list_of(whole(0))))) is not None:
        listed = _indices("`sensors`", listed, plant)
    sensors = choose_sensors(plant, listed, must_estimate=values["estimator"] != "fixed")
    if sensors and values["noise"] is not None:
        values["noise"] = one_for_each("`noise`", values["noise"], len(sensors), "sensors")
    if (spread := values["process_noise"]) is not None:
        values["process_noise"] = one_for_each(
            "`process_noise`", spread, plant.n_states, plant.entries
        )
    return values | {"sensors": sensors}


def _indices(name: str, listed: Any, plant: Spec) -> Array:
    return indices_within(name, listed, plant.n_states, plant.entries)


def _build(kind: type[_Choice], values: dict[str, Any]) -> _Choice:
    """A dataclass takes the arguments that have the names of its fields."""
    names = {field.name for field in fields(kind)}  # type: ignore[arg-type]
    return kind(**{name: value for name, value in values.items() if name in names})


def _sampling_warnings(plant: Spec, dt: float | None) -> list[str]:
    """A `dt` far below a log's step mostly means that the two are in different units."""
    if not (plant.fitted and plant.dt and dt and dt < plant.dt / _FAR_BELOW):
        return []
    return [
        f"`dt={dt:g}` is far below the log's step, {plant.dt:g}. If the log's times are in another "
        "unit, state it with `time_unit`. Otherwise the model knows nothing of motions that fast."
    ]
