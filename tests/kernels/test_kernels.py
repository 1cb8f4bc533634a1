"""Each compiled kernel against the NumPy statement of the same mathematics."""

import dataclasses

import numpy as np
import pytest

from robustenkf.app.grid import positions
from robustenkf.app.montecarlo import make_cell
from robustenkf.app.problem import build_problem
from robustenkf.app.results.cache import Cache
from robustenkf.app.training import train
from robustenkf.control.robust import RobustLaw
from robustenkf.evaluation.rollouts import roll_out
from robustenkf.kernels.models import fast_simulator
from robustenkf.plants.pdes import discretise

FULL_Q = str((np.eye(8) + 0.1).tolist()).replace(" ", "")


@pytest.fixture
def robust_cell(settings):
    def prepare(overrides, steps=60):
        chosen = settings(f"controller=lqr {overrides}")
        problem, robust = build_problem(chosen), chosen.robust
        design = train(chosen, problem, Cache(enabled=False)).design
        law = RobustLaw(robust.name, chosen.lambda_, robust.r, robust.units, problem.dt)
        rng = np.random.default_rng(0)
        initial = problem.plant.initial_states(rng, 11)  # no multiple of a block
        initial += 0.01 * rng.standard_normal(initial.shape)  # every mode, Nyquist's too
        initial[1::2] *= 1e-3  # some start inside the boundary layer
        cell = make_cell(chosen, problem, design, law, positions(chosen)[2], initial)
        return dataclasses.replace(cell, steps=steps), problem.step

    return prepare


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
        "pde=controlgym_linear pde.system=he1",
        "pde=controlgym_linear pde.system=he1 sensors=points sensors.count=4 robust=matched",
    ],
)
def test_closed_loop(robust_cell, overrides):
    cell, step = robust_cell(overrides)
    compiled, plain = roll_out(cell, step), roll_out(cell, lambda z, u: step(z, u))
    for name, expected in plain.items():
        np.testing.assert_allclose(compiled[name], expected, rtol=1e-9, atol=1e-12, err_msg=name)


def test_threads_and_batch_sizes_change_no_number(robust_cell):
    cell, step = robust_cell("pde.points=32 disturbance=white sensors=points", steps=2500)
    one, two = roll_out(cell, step, threads=1), roll_out(cell, step, threads=2)
    assert all(np.array_equal(one[name], two[name]) for name in one)
    fewer = roll_out(dataclasses.replace(cell, initial=cell.initial[:3]), step)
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
    expected = pde.rhs(x, u)
    assert abs(fast_simulator(pde)(x, u) - expected).max() < 1e-13 * abs(expected).max()
