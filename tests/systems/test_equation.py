"""Equations from text, against exact eigenvalues and solutions, and SciPy's solvers."""

import pickle
import re
import runpy

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_are
from scipy.optimize import brentq

import robustenkf as rk
from robustenkf.controller import law_of
from robustenkf.plant import spec_of

pytestmark = pytest.mark.filterwarnings("error::robustenkf.RobustEnKFWarning")

ROD = {"left": "z = 0", "right": "z_x = u", "initial": "sin(pi*x/2)"}
WAVE = {"z": "v", "v": "z_xx"}
CLAMPED = brentq(lambda k: np.cos(k) * np.cosh(k) - 1, 4, 5)
CANTILEVER = brentq(lambda k: np.cos(k) * np.cosh(k) + 1, 1, 3)
ROBIN = brentq(lambda k: k * np.tan(k) - 2, 0, 1.5)


def airy_determinant(k):
    """It vanishes if z_t = −z_xxx, with z(0) = z(1) = z_x(1) = 0, has the rate −k³."""
    r = k * np.exp(2j * np.pi * np.arange(3) / 3)
    return np.linalg.det([r**0, np.exp(r), r * np.exp(r)]).imag


AIRY = brentq(airy_determinant, 2, 6)


def rod(**keywords):
    return rk.Plant.equation("z_xx + a*z", **ROD | {"a": 12} | keywords)


def least_cost(plant, **options):
    z = plant.initial_states(np.random.default_rng(0), 1)[0]
    return z @ law_of(rk.learn(plant, **options)).regulator.P @ z


def after(plant, time, u=0.0, steps=1):
    """The field that a constant input leaves."""
    step, z = (
        spec_of(plant).system.stepper(time / steps),
        plant.initial_states(None, 1) - plant.x_eq,
    )
    for _ in range(steps):
        z = step(z, np.full((1, plant.n_inputs), u))
    return plant.x_eq + z[0]


@pytest.fixture(scope="module")
def exact_cost():
    """The rod in its modes √2 sin((j + ½)πx), on each of which u acts by its value at the end."""
    j = np.arange(60)
    A, B = np.diag(12 - ((j + 0.5) * np.pi) ** 2), 2**0.5 * (-1.0) ** j[:, None]
    return solve_continuous_are(A, B, np.eye(len(j)), np.eye(1))[0, 0] / 2


def test_the_rod_has_the_cost_of_its_exact_modes(exact_cost):
    assert exact_cost == pytest.approx(4.843834, abs=1e-6)
    errors = [abs(least_cost(rod(points=n)) / exact_cost - 1) for n in (20, 40, 80)]
    assert errors[0] < 1e-3 and errors[1] < errors[0] / 3 and errors[2] < errors[1] / 3
    trial = rk.evaluate(plant := rod(), rk.learn(plant), rollouts=1)
    assert trial.table["cost_mean"].item() == pytest.approx(exact_cost, rel=1e-3)
    course = trial.courses["policy"]
    assert course.norm_mean[0] == pytest.approx(0.5**0.5)
    assert course.field[0] == pytest.approx(np.sin(np.pi * plant.grid / 2))


@pytest.mark.parametrize(
    "options", [{"method": "sqrt"}, {"method": "paper"}, {"method": "mpc"}, {"simulator": "dmdc"}]
)
def test_each_method_reaches_that_cost(exact_cost, options):
    plant = pickle.loads(pickle.dumps(rod(points=16, dt=0.002, horizon=0.6)))
    trial = rk.evaluate(plant, rk.learn(plant, q=3, r=3, **options), rollouts=1)
    assert trial.table["cost_mean"].item() == pytest.approx(3 * exact_cost, rel=5e-3)


@pytest.mark.parametrize(
    ("equation", "left", "right", "pole"),
    [
        ("z_t = z_xx", "z = 0", "z = u", -(np.pi**2)),
        ("z_xx", "z_x = 0", "z_x + 2*z = u", -(ROBIN**2)),
        ("z_xx + z_x/x", "z_x = 0", "z = u", -(2.404825558**2)),  # Bessel's J₀
        ("(1 + x)^2*z_xx", "z = 0", "z = u", -((np.pi / np.log(2)) ** 2) - 0.25),
        ("-z_xxxx", "z = 0, z_x = 0", ["z = 0", "z_x = u"], -(CLAMPED**4)),
        ("-z_xxx", "z = 0", "z = 0, z_x = u", -(AIRY**3)),
        ("z_xxx", "z = u, z_x = 0", "z = 0", -(AIRY**3)),
        ("-z_x", "z = 2*z(0.3) + u", None, np.log(2) / 0.3),
        ("z_x + z(0)/(1 - 1/e)", None, "z = u", 1.0),
        (WAVE, "z = 0", "z_x = u - 0.5*v", -np.arctanh(0.5) + 0.5j * np.pi),
        (WAVE, "z_x = -0.5*v", "z_x = u", np.arctanh(0.5)),
        (
            {"z": "v", "v": "z_xx + 0.2*v_xx"},
            "z = 0",
            "z + 0.2*v = u",
            np.roots([1, 0.2 * np.pi**2, np.pi**2])[0],
        ),
        ({"z": "v", "v": "-z_xxxx"}, "z=0, z_x=0", "z_xx=0, z_xxx=u", 1j * CANTILEVER**2),
        ({"a": "-a_x", "b": "2*b_x"}, "a = 3*b", "b = a + u", np.log(3) / 1.5),
        ({"p": "-v_x", "v": "-p_x"}, "p = 0", "v = u", 0.5j * np.pi),
        ("-(2 + sin(2*pi*x))*z_x + u", None, None, 2j * np.pi * 3**0.5),
    ],
)
def test_a_known_pole_is_found_and_none_grows_faster(equation, left, right, pole):
    plant = rk.Plant.equation(equation, left=left, right=right, points=60)
    poles = np.linalg.eigvals(plant.linearise().A)
    assert abs(poles - pole).min() < 1e-4 * abs(pole)
    assert poles.real.max() < np.real(pole) + 0.1 * abs(pole)


@pytest.mark.parametrize(("sign", "end"), [("-", "left"), ("+", "right")])
def test_transport_carries_a_jump_in_from_its_inflow_end(sign, end):
    plant = rk.Plant.equation(f"{sign}z_x", initial=0, **{end: "z = u"})
    exact = (plant.grid < 0.6) if end == "left" else (plant.grid > 0.4)
    errors = abs(after(plant, 0.6, u=1.0) - exact)
    assert errors.mean() < 0.02  # first-order upwinding has 0.06


def test_an_indicator_keeps_its_width_on_any_grid():
    plant = rk.Plant.equation(
        "z_xx + (abs(x - 1) < 0.1)*u1 + (0.3 < x <= 0.77)*u2", length=2, points=37
    )
    assert plant.linearise().B.sum(axis=0) * 2 / 37 == pytest.approx([0.2, 0.47], rel=2e-3)


def test_burgers_on_an_interval_follows_cole_and_hopf():
    def exact(x, t):
        decay = np.exp(-0.05 * np.pi**2 * t)
        return 0.1 * np.pi * decay * np.sin(np.pi * x) / (1.2 + decay * np.cos(np.pi * x))

    initial = "0.1*pi*sin(pi*x)/(1.2 + cos(pi*x))"
    plant = rk.Plant.equation("0.05*z_xx - z*z_x", left="z = 0", right="z = u", initial=initial)
    assert after(plant, 1.0, steps=20) == pytest.approx(exact(plant.grid, 1.0), abs=1e-4)


@pytest.mark.parametrize("equation", ["z_xx + z*u - z^3", "z^3*z_xx + u"])
def test_stiff_steps_agree_with_scipy(equation):
    """The second is too far from its linearisation for the exponential method."""
    plant = rk.Plant.equation(
        equation, left="z_x = 0", right="z_x = 0", x_eq=0.2, initial="2 + cos(pi*x)", points=24
    )
    system, u = spec_of(plant).system, np.array([[0.5]])
    start = plant.initial_states(None, 1)[0] - plant.x_eq
    solved = solve_ivp(lambda t, z: system.rhs(z[None], u)[0], (0, 0.1), start, "LSODA", rtol=1e-8)
    assert after(plant, 0.1, 0.5, 5) == pytest.approx(plant.x_eq + solved.y[:, -1], rel=3e-4)


def test_an_input_may_multiply_the_field():
    plant = rk.Plant.equation(
        "z_xx + (1 + z)*u", left="z_x = 0", right="z_x = 0", initial=1, points=12
    )
    assert after(plant, 1.0, u=0.7, steps=10) == pytest.approx(2 * np.exp(0.7) - 1, rel=2e-4)


@pytest.mark.parametrize(
    ("name", "text"),
    [("burgers", "0.002*z_xx - z*z_x"), ("allen_cahn", "0.05*z_xx + 5*z*(1 - z^2)")],
)
def test_a_periodic_equation_is_the_built_in_one(name, text):
    built_in = spec_of(rk.Plant.pde(name, length=2))
    typed = spec_of(rk.Plant.equation(f"{text} + sin(pi*x)*u", length=2, points=128))
    arrays = [spec.system.array_stepper(0.001).arrays() for spec in (typed, built_in)]
    for part in ("symbol", "outer", "polynomial"):
        assert arrays[0][part] == pytest.approx(arrays[1][part])


def test_a_steady_state_is_found():
    with pytest.warns(rk.RobustEnKFWarning, match="Zero is not a steady state"):
        plant = rk.Plant.equation("z_xx - 6*z^2", left="z = 1", right="z = 0.25 + u")
    assert plant.x_eq == pytest.approx((1 + plant.grid) ** -2, rel=1e-6)
    held = rk.Plant.equation("z_xx - z", left="z = 0", right="z_x = u", x_eq="sinh(x)")
    assert held.u_eq == pytest.approx(np.cosh(1), rel=1e-5)


def test_random_fields_meet_the_conditions_and_are_the_same_on_any_grid():
    plants = [
        rk.Plant.equation("z_xx", left="z = 0", right="z_x + z = u", points=n) for n in (100, 300)
    ]
    coarse, fine = (plant.initial_states(np.random.default_rng(0), 3) for plant in plants)
    assert coarse == pytest.approx(fine[:, 1::3], abs=1e-4)
    for z in fine:
        fit = np.polynomial.Chebyshev.fit(plants[1].grid, z, 20)
        assert [fit(0), fit.deriv()(1) + fit(1)] == pytest.approx([0, 0], abs=1e-5)
        assert np.mean(z**2) == pytest.approx(0.01)


def test_the_horizon_outlasts_transport():
    plant = rk.Plant.equation("-z_x", left="z = u", initial="sin(pi*x)^2", points=40)
    trial = rk.evaluate(plant, rk.learn(plant), rollouts=1)
    assert trial.table["cost_mean"].item() == pytest.approx(3 / 16, rel=1e-3)  # ∫(1 − x) z² dx


def test_a_beam_settles_within_its_automatic_rollout():
    beam, tip = {"z": "v", "v": "-z_xxxx"}, "z_xx = 0, z_xxx = u"
    plant = rk.Plant.equation(
        beam, left="z=0, z_x=0", right=tip, initial="x^2*(x^2 - 4*x + 6)", points=40
    )
    z, controller = plant.initial_states(None, 1)[0], rk.learn(plant)
    cost = rk.evaluate(plant, controller, rollouts=1).table["cost_mean"].item()
    assert cost == pytest.approx(z @ law_of(controller).regulator.P @ z, rel=0.01)


def test_an_actuator_outside_the_domain_is_warned_of():
    with pytest.warns(rk.RobustEnKFWarning, match="u2 has no effect"):
        rk.Plant.equation("z_xx + (x < 0.5)*u1 + (x > 0.5)*u2", length=0.3, points=12)


def test_a_step_must_suit_the_state_that_an_unstable_field_grows_to():
    plant = rk.Plant.equation("0.01*z_xx + 100*z*(1 - z^2) + u", initial=0.01, points=12)
    with pytest.warns(rk.RobustEnKFWarning, match="too long for the equation's nonlinear terms"):
        rk.evaluate(plant, {"none": None}, dt=0.02, horizon=0.02, rollouts=1)
    trial = rk.evaluate(plant, {"none": None}, dt=0.002, horizon=0.2, rollouts=1)
    assert trial.courses["none"].field[-1] == pytest.approx(1)


def test_a_coarse_grid_and_a_long_step_are_warned_of():
    narrow = rk.Plant.equation(
        "z_xx + 12*z + exp(-((x - 0.5)/0.02)^2)*u", left="z=0", right="z=0", points=24
    )
    with pytest.warns(rk.RobustEnKFWarning, match="may not resolve the result: on 16 points"):
        rk.learn(narrow)
    shock = rk.Plant.equation(
        "0.002*z_xx - z*z_x", left="z=0", right="z=u", initial="sin(2*pi*x)", points=24
    )
    with pytest.warns(rk.RobustEnKFWarning, match="may not resolve the rollouts"):
        rk.evaluate(shock, {"none": None}, dt=0.01, horizon=0.4, rollouts=1)
    periodic = rk.Plant.equation("0.1*z_xx - z*z_x + u", initial="sin(2*pi*x)", points=32)
    assert rk.learn(periodic).dt <= 1 / (32 * np.pi)  # one over speed × wavenumber
    with pytest.warns(rk.RobustEnKFWarning, match="too long for the equation's nonlinear terms"):
        rk.evaluate(periodic, {"none": None}, dt=0.05, horizon=0.1, rollouts=1)


@pytest.mark.parametrize(
    ("equation", "keywords", "message"),
    [
        ("z_xx + zx", {}, "zx is unknown. Did you mean z_x?"),
        ("z_xx + b*z", {}, "\n    z_xx + b*z\n           ^"),
        ("z_xx + 9**9**9", {}, "not a finite real number"),
        ("__import__('os').getcwd()", {}, "not allowed"),
        ("2z", {}, "Write 2*z"),
        ("z_xx - (z^2)_x", {}, "(z**2)_x is 2*z*z_x"),
        ("z_xx + np.sin(z)", {}, "alone, as in sin"),
        ("z_xx", {"left": "z(0, t) = 0"}, "z(0) for z(0, t)"),
        ("z_xx", {"left": "periodic"}, "leave out `left` and `right`"),
        ("y_xx", {}, "{y: y_xx}"),
        ("z_xx + u_max*z", {"u_max": 2}, "give the coefficient another name"),
        ("z_xx", {"r": 2}, "learn(r=…)"),
        ("z_xx", {"right": "z(1) = u", "length": "2*pi"}, "that end, x = 6.28319"),
        ("z_tt = z_xx", {}, "{z: v, v: z_xx}"),
        ("z_xx + z(2)", {}, "from 0 to 1"),
        ("+".join("z" * 3000), {}, "too many terms"),
        ("-z_xx", {}, "ill-posed"),
        ("z_xx", {"lenght": 2}, "Did you mean length?"),
        ("z_xx", {"left": None}, "too few: `left` has no condition"),
        ("z_xx", {"left": "z = 0, z_x = 0"}, "too many: `left` has 2"),
        ("-z_x", {"left": None}, "outflow end of z, whose condition belongs at its inflow end"),
        ({"z": "z_xx", "w": "w_xx"}, {"left": "z = 0, z_x = 0", "right": "z = u, w = 0"}, "1 on w"),
        ("-z_xxxx", {"left": "z = 0, 2*z = 0", "right": "z = 0, z_x = u"}, "repeat or contradict"),
        ("z_xx", {"left": "z_x = z^4"}, "must be linear"),
        ("z_xx", {"right": "z = 0"}, "no input"),
        ("z_xx + u2", {}, "The inputs are u, u2"),
        ("z_xx + 5*exp(z)", {"u_eq": 0}, "No steady state"),
        ("z_xx + sign(z)", {}, "no finite derivative"),
        (WAVE, {"left": "z_x = -2*v"}, "does not resolve the equation"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_mistake_is_named(equation, keywords, message):
    with pytest.raises(rk.InputError, match=re.escape(message)):
        rk.Plant.equation(equation, **{"left": "z = 0", "right": "z = u", "points": 16} | keywords)


def test_the_benchmarks_beat_backstepping(root):
    example = runpy.run_path(str(root / "docs" / "examples" / "backstepping.py"))
    for name, (kernel, samples) in example["PROBLEMS"].items():
        scores = example["compare"](name, kernel, samples)
        assert scores["learned"] < scores["backstepping"]
    # The kernel must turn the plant into the heat equation, whose slowest pole is −π².
    model = (plant := rk.Plant.pde("pdecontrolgym_reaction", points=80)).linearise()
    closed = model.A + model.B * example["reaction_kernel"](plant.grid) / 80
    assert np.linalg.eigvals(closed).real.max() == pytest.approx(-(np.pi**2), rel=0.02)


def test_the_command_line_sweeps_a_coefficient_of_coupled_fields(cli, blank_figures):
    fields = 'pde.equation={z:"z_xx+a*z-w",w:"-w"} pde.left="z=0" pde.right="z_x=u"'
    run = f"pde=equation {fields} pde.initial={{z:'sin(pi*x/2)'}} pde.points=16 rollouts=2"
    run += " pde.dt=0.002 pde.horizon=1"
    outcome = cli(f"run -m {run} +pde.a=8,12 disturbance=none sweep=none hydra.sweep.dir=sweep")
    assert outcome.status == 0
    table = pd.read_csv("sweep/summary.csv").set_index(["pde.a", "policy"])["cost_mean"]
    assert table[8, "optimal"] < table[12, "optimal"] == pytest.approx(4.843834, rel=1e-3)
    outcome = cli(f"run {run}")
    assert outcome.status == 2 and "pde.equation for z" in outcome.err and "+pde.a=1" in outcome.err
