"""A Jacobian of hundreds of states takes few calls, and a flaw in one of them is still found."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import robustenkf as rk

pytestmark = pytest.mark.filterwarnings("error::robustenkf.RobustEnKFWarning")

N, FLAWED, DT = 150, 50, 0.05
PUSHES = np.exp(-0.5 * ((np.arange(N) - [[FLAWED], [110]]) / 15) ** 2)


def diffusion(x):
    return 2 * (np.roll(x, 1, axis=1) - 2 * x + np.roll(x, -1, axis=1))


def pushed(rates):
    return lambda x, u: rates(x) + u @ PUSHES.astype(u.real.dtype)


def stepped(rhs, substeps=4):
    def step(x, u):
        for _ in range(substeps):
            x = x + DT / substeps * rhs(x, u)
        return x

    return step


allen_cahn = pushed(lambda x: diffusion(x) + x - x**3)
burgers = pushed(lambda x: diffusion(x) - np.roll(x, -1, 1) ** 2 + np.roll(x, 1, 1) ** 2 + 1 - x)
heat = pushed(lambda x: diffusion(x) + 300 - x)
transport = pushed(lambda x: 10 * np.diff(x, append=0 * x[:, :1]) + np.cos(x[:, :1]) * x[:, :1])


def counted(function, precision, kind="step", **keywords):
    """A plant in this precision, and a list that gets the length of each batch."""
    calls = []

    def call(x, u):
        calls.append(len(x))
        return function(x.astype(precision), u.astype(precision))

    return rk.Plant(n_states=N, n_inputs=2, dt=DT, batched=True, **{kind: call}, **keywords), calls


def by_complex_step(function, plant):
    """[A, B], exact to rounding (Squire and Trapp)."""
    points = np.append(plant.x_eq, plant.u_eq) + 1e-30j * np.eye(N + 2)
    return function(points[:, :N], points[:, N:]).imag.T / 1e-30


@pytest.mark.parametrize(("precision", "accuracy"), [(np.float64, 1e-9), (np.float32, 1e-4)])
@pytest.mark.parametrize(
    ("function", "described"),
    [
        (stepped(transport), {}),
        (stepped(heat), {"x_eq": 300}),
        (stepped(burgers), {"x_eq": 1, "u_min": -1, "u_max": 2}),
        (stepped(allen_cahn), {"x_eq": 1, "u_min": 0}),
        (allen_cahn, {"x_eq": 1, "kind": "rhs"}),
    ],
    ids=["transport", "heat", "Burgers", "Allen-Cahn", "rhs"],
)
def test_a_smooth_plant_takes_ten_calls_for_each_axis(function, described, precision, accuracy):
    plant, calls = counted(function, precision, **described)
    model, exact = plant.linearise(), by_complex_step(function, plant)
    assert sum(calls) <= 10 * (N + 2)
    assert abs(np.hstack([model.A, model.B]) - exact).max() < accuracy * abs(exact).max()


def test_the_calls_that_are_reported_were_made():
    plant, calls = counted(stepped(allen_cahn), np.float32, x_eq=1, u_min=0)
    calls.clear()
    assert rk.learn(plant).diagnostics["simulator_calls"] == sum(calls)


def with_flaw(flaw, precision, x_eq):
    def rates(x):
        z = x - x_eq
        rates = diffusion(z) - z / 2 - z**2 - z**3
        rates[:, FLAWED] += flaw(z[:, FLAWED])
        return rates

    return counted(stepped(pushed(rates), 1), precision, x_eq=x_eq, trim=False)


@np.vectorize
def loosely_solved(z):
    return 20 * solve_ivp(lambda t, y: -33 * y, (0, 0.1), [z], atol=1e-2).y[0, -1] if z else 0.0


@pytest.mark.parametrize(("precision", "x_eq"), [(np.float64, 0), (np.float32, 0), (np.float32, 1)])
@pytest.mark.parametrize(
    "flaw",
    [
        abs,
        lambda z: 0.05 * np.sign(z),
        lambda z: 3 * (z - np.clip(z, -0.02, 0.02)),
        lambda z: 3 * np.clip(z, -0.08, 0.08),
        lambda z: np.where(abs(z) < 0.01, -z, 2 * z),
        lambda z: 2 * np.round(z, 1),
        loosely_solved,
    ],
    ids=["kink", "jump", "dead zone", "saturation", "shortcut", "rounding", "loose solver"],
)
def test_a_flaw_in_one_state_is_reported(flaw, precision, x_eq):
    plant, calls = with_flaw(flaw, precision, x_eq)
    with pytest.warns(rk.RobustEnKFWarning, match="no clear Jacobian"):
        rk.learn(plant, q=np.where(np.arange(N) == FLAWED, 100, 1))
    assert sum(calls) < 11 * (N + 2)  # the other states are not searched


@pytest.mark.parametrize(
    ("flaw", "precision", "x_eq"),
    [
        (lambda z: 2e-3 * np.tanh(z / 1e-3), np.float64, 1),
        (lambda z: 2e-6 * np.tanh(z / 1e-6), np.float32, 0),
        (lambda z: 2e-9 * np.sin(z / 1e-9), np.float64, 0),
        (lambda z: 2 * ((z + 3000).astype(np.float32) - 3000), np.float64, 0),
    ],
)
def test_one_state_may_have_a_scale_of_its_own(flaw, precision, x_eq):
    A = with_flaw(flaw, precision, x_eq)[0].linearise().A
    assert (A[FLAWED, FLAWED] - A[0, 0]) / DT == pytest.approx(2, rel=1e-3)


def test_a_ripple_in_every_state_is_not_taken_for_rounding():
    plant, _ = counted(pushed(lambda x: 1e-8 * np.sin(x / 1e-8) - 3 * x), np.float64, "rhs")
    assert np.diag(plant.linearise().A) == pytest.approx(-2, rel=1e-4)


def test_many_states_are_trimmed_in_few_calls():
    with pytest.warns(rk.RobustEnKFWarning, match="moved"):
        plant, calls = counted(stepped(allen_cahn), np.float64, x_eq=1.04)
    assert abs(allen_cahn(plant.x_eq[None], plant.u_eq[None])).max() < 1e-10
    assert sum(calls) < 4 * N


def test_many_states_are_trimmed_where_one_jacobian_does_not_serve():
    with pytest.warns(rk.RobustEnKFWarning, match="moved"):
        plant = rk.Plant(n_states=30, n_inputs=1, rhs=lambda x, u: u - np.expm1(x), u_eq=8)
    assert plant.x_eq == pytest.approx(np.log(9))
