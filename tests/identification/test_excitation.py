import runpy

import numpy as np
import pytest

from robustenkf.errors import InputError
from robustenkf.identification.dmdc import fit_dmdc
from robustenkf.identification.excitation import excite, record_and_fit
from robustenkf.systems.linear import LinearSystem
from robustenkf.systems.pde.equations import discretise, initial_states

SPRING = LinearSystem(np.array([[0.0, 1.0], [-100.0, -0.5]]), np.array([[0.0], [1.0]]))
DEFAULTS = {"steps": None, "amplitude": 1.0, "hold": 50, "rank": None}


def fit(step, n, dt, **options):
    rng = np.random.default_rng(0)
    initial = rng.uniform(-0.3, 0.3, (10, n))
    return record_and_fit(step, initial, 1, dt=dt, rng=rng, **DEFAULTS | options)


@pytest.mark.parametrize("dt", [0.0002, 0.02])
def test_the_cart_pole_gives_its_linearisation(root, dt):
    rhs = runpy.run_path(str(root / "docs" / "examples" / "cartpole.py"))["rhs"]
    model, warnings = fit(lambda x, u: x + dt * rhs(x + dt / 2 * rhs(x, u), u), 4, dt)
    A = [[0, 1, 0, 0], [0, 0, -0.981, 0], [0, 0, 0, 1], [0, 0, 21.582, 0]]
    assert abs(model.system.A - A).max() < 0.05
    assert abs(model.system.B[:, 0] - [0, 1, 0, -2]).max() < 0.01
    assert not warnings


@pytest.mark.parametrize("strength", [3, 3e6])
def test_an_upright_pendulum_in_single_precision_gives_its_linearisation(strength):
    def step(x, u):
        speed = x[:, 1] + 0.05 * (15 * np.sin(x[:, 0]) + strength * u[:, 0])
        return np.column_stack([x[:, 0] + 0.05 * speed, speed]).astype(np.float32)

    held = fit(step, 2, 0.05)[0].system.held(0.05)
    assert pytest.approx(np.array([[1.0375, 0.05], [0.75, 1]]), rel=1e-3) == held.A
    assert held.B[:, 0] / strength == pytest.approx([0.0025, 0.05], rel=1e-3)


def test_the_model_of_allen_cahn_has_its_unstable_poles():
    pde, rng = (
        discretise("allen_cahn", 32, 10, 2.0, nu=0.05, reaction=5.0),
        np.random.default_rng(0),
    )
    initial = initial_states("allen_cahn", 32, 2.0, rng, 3)
    model, _ = record_and_fit(pde.stepper(0.001), initial, 10, dt=0.001, rng=rng, **DEFAULTS)
    poles = np.sort(model.system.poles().real)[::-1]
    exact = 5 - 0.05 * (np.pi * np.array([0, 1, 1, 2, 2, 3, 3])) ** 2
    assert poles[:7] == pytest.approx(exact, abs=0.3)


@pytest.mark.parametrize(("sign", "steps"), [(1, None), (-1, 40)])
def test_a_stable_plant_or_a_given_duration_is_recorded_from_the_initial_states(sign, steps):
    step, rng = LinearSystem(SPRING.A * [sign, 1], SPRING.B).held(0.01), np.random.default_rng(0)
    initial = rng.uniform(-0.3, 0.3, (10, 2))
    data = excite(step, initial, 1, steps=steps or 3000, amplitude=1.0, hold=50, rng=rng)
    model = fit(step, 2, 0.01, steps=steps)[0]
    np.testing.assert_array_equal(model.system.A, fit_dmdc(data, 0.01, 2).system.A)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_inputs_keep_their_limits(sign):
    system, seen = LinearSystem(SPRING.A * [sign, 1], SPRING.B), []
    held = system.held(0.01)

    def step(x, u):
        seen.extend([u.min(), u.max()])
        return held(x, u)

    model, _ = fit(step, 2, 0.01, limits=(np.array([0.0]), np.array([1e-3])))
    assert (min(seen), max(seen)) == (0, 1e-3)
    assert abs(model.system.B - system.B).max() < 1e-6


def test_a_poor_model_and_a_failure_name_what_to_change():
    [warning] = fit(SPRING.held(0.01), 2, 0.01, rank=1, steps=500)[1]
    assert "Raise `trajectories` or `rank`" in str(warning)
    with pytest.raises(InputError, match=r"too few.*`duration`"):
        fit(SPRING.held(0.01), 2, 0.01, steps=0)
