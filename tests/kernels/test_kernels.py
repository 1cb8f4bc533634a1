"""Each compiled kernel against the NumPy statement of the same mathematics."""

import dataclasses

import numpy as np
import pytest

from robustenkf.app.experiment import train
from robustenkf.app.plants import nominal_plant
from robustenkf.common.arguments import EVALUATE, complete_arguments
from robustenkf.evaluation import engines
from robustenkf.evaluation.policies import as_policy
from robustenkf.evaluation.rollouts import roll_out
from robustenkf.evaluation.scenario import make_scenario
from robustenkf.systems.pde.equations import discretise

pytestmark = pytest.mark.filterwarnings("ignore::robustenkf.RobustEnKFWarning")
FULL_Q = str((np.eye(8) + 0.1).tolist()).replace(" ", "")


@pytest.fixture
def robust_cell(settings):
    def prepare(overrides, steps=60):
        chosen = settings(f"controller=lqr {overrides}")
        plant, rng = nominal_plant(chosen), np.random.default_rng(0)
        law = train(chosen, plant).law
        initial = plant.draw(rng, 11)  # no multiple of a block
        initial += 0.01 * rng.standard_normal(initial.shape)  # every mode, Nyquist's too
        initial[1::2] *= 1e-3  # some start inside the boundary layer
        grid = {"dt": law.dt, "horizon": steps * law.dt}
        values = complete_arguments(EVALUATE, plant.kind, chosen.arguments(EVALUATE) | grid)
        policy = as_policy("robust", law, plant, initial, law.dt)
        noise = None if policy.sensors is None else np.full(len(policy.sensors), 0.01)
        scenario = dataclasses.replace(make_scenario(plant, initial, values), noise=noise)
        return scenario, plant.system, policy

    return prepare


def numbers(*arguments, **keywords):
    """All that `roll_out` finds, by name."""
    outcome = roll_out(*arguments, **keywords)
    course = {name: part for name, part in vars(outcome.course).items() if part is not None}
    del course["forces"]  # only a flow has any
    return outcome.metrics | course | {"travel": outcome.travel}


@pytest.mark.parametrize(
    "overrides",
    [
        *(f"pde.points={points}" for points in (10, 33, 34, 50, 96, 100, 128, 160)),
        "pde=heat pde.points=31",
        "pde=heat robust.units=state",
        "pde=allen_cahn pde.points=32",
        "pde=allen_cahn pde.points=46",
        "pde=kdv pde.points=32",
        "pde=kuramoto_sivashinsky pde.points=40",
        "pde.points=32 robust=matched disturbance=sinusoid",
        "pde.points=32 robust=integral disturbance=white",
        "pde.points=32 sensors=points",
        "pde.points=32 sensors=points simulator=dmdc simulator.duration=0.5 robust=integral",
        f"pde.points=8 pde.actuators=2 disturbance.d0=[0.1,-0.2] cost.q={FULL_Q} cost.r=[1,2]",
        "pde.points=32 pde.actuators=2 robust.scale=[0.5,3] robust.r=auto",
        "pde=controlgym_linear pde.system=he1",
        "pde=controlgym_linear pde.system=he1 robust=integral robust.scale=[0.5,3]",
        "pde=controlgym_linear pde.system=he1 sensors=points sensors.count=4 robust=matched",
    ],
)
def test_closed_loop(robust_cell, overrides, monkeypatch):
    scenario, system, policy = robust_cell(overrides)
    stepper = type(system.array_stepper(scenario.dt))
    monkeypatch.setattr(stepper, "kernel_pays_after", np.inf)
    plain = numbers(scenario, system, policy)
    monkeypatch.setattr(engines, "PlainLoop", None)
    monkeypatch.setattr(stepper, "kernel_pays_after", 0)
    compiled = numbers(scenario, system, policy)
    for name, expected in plain.items():
        np.testing.assert_allclose(compiled[name], expected, rtol=1e-9, atol=1e-12, err_msg=name)


def test_threads_and_batch_sizes_change_no_number(robust_cell):
    scenario, *rest = robust_cell("pde.points=32 disturbance=white sensors=points", steps=2500)
    one, two = numbers(scenario, *rest, threads=1), numbers(scenario, *rest, threads=2)
    assert all(np.array_equal(one[name], two[name]) for name in one)
    fewer = numbers(dataclasses.replace(scenario, initial=scenario.initial[:3]), *rest)
    assert fewer["cost"] == pytest.approx(one["cost"][:3], rel=1e-12)


@pytest.mark.parametrize("points", [8, 30, 100, 128])
@pytest.mark.parametrize(
    ("name", "coefficients"),
    [
        ("heat", {"nu": 0.1}),
        ("burgers", {"nu": 0.1}),
        ("allen_cahn", {"nu": 0.1, "reaction": 2.0}),
        ("kdv", {}),
    ],
)
def test_right_hand_side(name, coefficients, points):
    pde, rng = discretise(name, points, 3, 7.0, **coefficients), np.random.default_rng(1)
    x, u = rng.standard_normal((13, points)), rng.standard_normal((13, 3))
    expected, simulator = pde.rhs(x, u), pde.fast_rhs()
    assert simulator != pde.rhs
    assert abs(simulator(x, u) - expected).max() < 1e-13 * abs(expected).max()
