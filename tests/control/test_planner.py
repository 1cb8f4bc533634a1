"""The planner, against IPOPT's optima for the F-8, SciPy's optimiser and the linear law."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
import scipy.optimize

import robustenkf as rk
from robustenkf.app.results.table import as_text
from robustenkf.control.inversion import kalman_mix
from robustenkf.control.planner import update
from robustenkf.control.planner.stepping import cheap_stepper
from robustenkf.control.planner.task import make_task
from robustenkf.evaluation import countdown
from robustenkf.plant import spec_of


def f8(x, u):
    (a, pitch, rate), u = x.T, u[:, 0]
    a2 = a * a
    lift = (1 - a2 - 0.088 * a) * rate - 0.877 * a + (0.47 + 3.846 * a) * a2 - 0.019 * pitch**2
    moment = -0.396 * rate - 4.208 * a - (0.47 + 3.564 * a) * a2
    return np.array([lift + (0.28 * a2 - 0.215) * u, rate, moment + (6.265 * a2 - 20.967) * u]).T


def cubic(**keywords):
    """The linear law loses it beyond x = 1. The optimum is u = −x³ − x √(1 + x⁴)."""
    return rk.Plant(n_states=1, n_inputs=1, rhs=lambda x, u: x**3 + u, **keywords)


def planner(plant, **keywords):
    return rk.learn(plant, **{"method": "mpc", "dt": 0.02, "knots": 6, "lookahead": 0.6} | keywords)


def first_task(controller, z):
    model, m = controller._law.nominal.prediction(controller._law), len(controller.u_eq)
    task = make_task(model, z, 0 * z[:, None], np.zeros((1, 1, m)), 0 * z)
    return model, task, np.zeros((1, model.knots, m + 1))


@pytest.mark.parametrize(
    ("limit", "angles", "optima"),
    [
        (np.inf, [25, 27, 30, 35], [0.038994, 0.056680, 0.102927, 0.296829]),
        (0.25, [30], [0.105382]),
        (1.0, [35], [0.302592]),
    ],
)
def test_the_f8_recovers_within_three_percent_of_the_optimum(limit, angles, optima):
    plant = rk.Plant(n_states=3, n_inputs=1, rhs=f8, u_min=-limit, u_max=limit)
    controller = rk.learn(plant, q=0.25, dt=0.01, method="mpc")
    trial = rk.evaluate(
        plant, controller, initial=np.outer(np.radians(angles), [1, 0, 0]), horizon=12
    )
    excess = trial.rollouts["policy"]["cost"] / 2 / optima - 1
    assert ((excess > 0) & (excess < 0.03)).all()


@pytest.mark.parametrize("dt", [0.02, 0.005])
def test_the_cost_is_that_of_the_hamilton_jacobi_solution(dt):
    controller = rk.learn(cubic(), method="mpc", dt=dt)
    cost = rk.evaluate(cubic(), controller, initial=[1.2], horizon=4).table["cost_mean"].item()
    best = scipy.integrate.quad(lambda x: 2 * (x**3 + x * np.sqrt(1 + x**4)), 0, 1.2)[0]
    assert cost == pytest.approx(best, rel=0.03)


def test_a_plan_within_limits_is_scipys_optimum():
    def step(x, u):
        assert (abs(u) <= 1).all()
        return x + 0.1 * np.array([x[1], 2 * np.sin(x[0]) + 3 * u[0]])

    plant = rk.Plant(n_states=2, n_inputs=1, step=step, dt=0.1, u_min=-1, u_max=1, batched=False)
    start = np.array([[0.6, 0.3]])
    model, task, plans = first_task(planner(plant, dt=0.1, knots=8, lookahead=0.8), start)
    for _ in range(6):
        plans, _, cost = update.improve_plans(model, task, plans)

    def total(inputs):
        x, running = start[0], 0.0
        for u in inputs:
            running += 0.1 * (x @ x + u * u)
            x = step(x, np.array([u]))
        return running + 0.05 * x @ x + x @ model.regulator.P @ x

    best = scipy.optimize.minimize(total, np.zeros(8), bounds=[(-1, 1)] * 8)
    assert 0 < (best.x == -1).sum() == np.isneginf(plans).sum() < 8
    assert cost == pytest.approx(best.fun, rel=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_a_step_within_soft_and_hard_limits_is_scipys(seed):
    rng = np.random.default_rng(seed)
    residuals, soft = rng.standard_normal((20, 7)), rng.standard_normal((60, 7))
    residuals[:, 0] *= 10
    hard = np.column_stack([np.full(6, -0.1), np.eye(6)])  # no entry of the mix is above 0.1
    members = np.vstack([soft, hard])
    members[:, 1:] += members[:, :1]
    weights = np.repeat([0.3, np.inf], [60, 6])
    mix = kalman_mix((residuals.T @ residuals)[None], members[None], weights[None])[0]

    def stacked(w):
        return np.append(residuals @ [1, *w], 0.3 * np.maximum(soft @ [1, *w], 0))

    best = scipy.optimize.least_squares(stacked, np.zeros(6), bounds=(-np.inf, 0.1), ftol=1e-14)
    assert mix == pytest.approx(best.x, abs=1e-5)


@pytest.mark.parametrize(("angle", "optimum"), [(0.8, 39.34), (3, 39.79)])
def test_a_pole_that_cannot_be_caught_is_left_to_swing_through(angle, optimum):
    def rhs(x, u):
        sin, cos = np.sin(x[2]), np.cos(x[2])
        acceleration = (u[0] + 0.1 * sin * (0.5 * x[3] ** 2 - 9.81 * cos)) / (1 + 0.1 * sin**2)
        return [x[1], acceleration, x[3], (9.81 * sin - acceleration * cos) / 0.5]

    plant = rk.Plant(n_states=4, n_inputs=1, rhs=rhs, u_min=-10, u_max=10, dt=0.02)
    trial = rk.evaluate(plant, rk.learn(plant, method="mpc"), initial=[0, 0, angle, 0], horizon=12)
    assert trial.table["cost_mean"].item() / 2 == pytest.approx(optimum, rel=0.015)  # IPOPT's


GROWTH = 1.0


def test_in_your_own_loop_it_plans_as_machine_code_until_the_function_changes(monkeypatch):
    def make(**keywords):
        return planner(rk.Plant(n_states=1, n_inputs=1, rhs=rhs, **keywords))

    def rhs(x, u):
        return GROWTH * x**3 + u

    compiled, plain = make(), make(compile=False)
    assert compiled([1.2]) == pytest.approx(plain([1.2]), rel=1e-2)
    assert compiled._memory.nominal.model.program and not plain._memory.nominal.model.program
    monkeypatch.setitem(globals(), "GROWTH", 2.0)
    for _ in range(5):  # to the next knot
        u, expected = compiled([1.2]), plain([1.2])
    assert u == pytest.approx(expected, rel=1e-2) and u < -2 * 1.2**3


def test_rounding_at_an_equilibrium_is_no_reason_to_give_up_machine_code():
    def tank(x, u):
        return u - 0.3 * x**3

    for level in np.linspace(1.1, 1.9, 4):
        plant = rk.Plant(n_states=1, n_inputs=1, rhs=tank, x_eq=level, u_eq=0.3 * level**3)
        controller = planner(plant)
        controller(plant.x_eq + 1e-12)
        assert controller._memory.nominal.model.program


def test_a_plant_that_would_overflow_within_a_knot_is_caught():
    """The optimum is 2 ∫ (x³ + x √(1 + x⁴)) dx."""
    plant, x = cubic(dt=0.01), np.array([2.0, 3.0])
    trial = rk.evaluate(plant, rk.learn(plant, method="mpc"), initial=x[:, None], horizon=3)
    optima = (x**4 + x**2 * np.sqrt(1 + x**4) + np.arcsinh(x**2)) / 2
    assert (trial.rollouts["policy"]["cost"] < 1.3 * optima).all()


def test_a_particle_that_overflows_is_dropped():
    def rhs(x, u):
        return np.where(u[:, 1:] > 1e-9 + 10 * (x < 0.5), np.nan, x**3 + u[:, :1] + 0 * u[:, 1:])

    controller = planner(rk.Plant(n_states=1, n_inputs=2, rhs=rhs))
    with np.errstate(all="ignore"):
        plans, before, after = update.improve_plans(*first_task(controller, np.array([[0.9]])))
    assert after < 0.9 * before and plans[0, 0, 1] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("batched", [False, True])
def test_an_overflow_that_scipy_refuses_loses_one_row_alone(batched):
    def step(x, u):
        return scipy.linalg.solve([[2.0]], (x**3 + u).T).T

    system = spec_of(rk.Plant(n_states=1, n_inputs=1, step=step, dt=1, batched=batched)).system
    with np.errstate(over="ignore"):
        after = system.stepper(1)(np.array([[2], [1e200], [1]]), np.zeros((3, 1)))
    assert after[[0, 2], 0].tolist() == [4, 0.5] and not np.isfinite(after[1, 0])


def test_at_a_limit_it_plans_on_though_the_gain_lies_beyond_its_lookahead():
    cart = rk.Plant.linear([[0, 1], [0, 0]], [0, 1], u_min=-1, u_max=1)
    controller = rk.learn(cart, method="mpc", q=[1, 0.1], r=0.1, dt=0.05)
    cost = rk.evaluate(cart, controller, initial=[10, 0], horizon=12).table["cost_mean"].item()
    assert cost == pytest.approx(245.1, rel=0.01)  # from bounded least squares


def test_with_no_finite_plan_it_falls_back_and_says_so():
    plant = cubic(u_min=-1, u_max=1)
    with pytest.warns(rk.RobustEnKFWarning) as caught:
        trial = rk.evaluate(plant, planner(plant), initial=[[2.0], [0.9]], horizon=0.6)
    counts = trial.planning["policy"]
    assert 0 < counts["fallbacks"] < counts["decisions"]
    assert any("no finite plan" in str(warning.message) for warning in caught)
    assert np.isfinite(trial.rollouts["policy"]["cost"]).tolist() == [False, True]


def test_near_rest_it_is_the_linear_law_and_a_kick_wakes_it_at_once():
    controller = planner(cubic(), robust="matched", bound=0.1)
    linear = rk.learn(cubic(), dt=0.02, robust="matched", bound=0.1)
    assert controller([0.02]) == pytest.approx(linear([0.02]), rel=1e-12)
    assert controller([1.2]) < -(1.2**3) < linear([1.2])


@pytest.mark.parametrize("robust", ["matched", "integral"])
def test_the_robust_term_rejects_a_disturbance_and_leaves_a_plan_alone(robust):
    laws = {"planned": planner(cubic(), robust=robust, bound=0.5), "plain": planner(cubic())}
    calm = rk.evaluate(cubic(), laws, initial=[1.2], horizon=0.5).table["cost_mean"]
    assert calm["planned"] == pytest.approx(calm["plain"], rel=1e-2)
    laws["plain"] = rk.learn(cubic(), dt=0.02)
    laws["linear"] = rk.learn(cubic(), dt=0.02, robust=robust, bound=0.5)
    ratios = rk.evaluate(cubic(), laws, initial=[0.8], horizon=4, d0=0.3).table["ratio_mean"]
    assert ratios["planned"] < 2 * ratios["linear"] + 1e-6 < ratios["plain"] / 3


def test_it_is_saved_and_plans_in_physical_units(tmp_path):
    plant = rk.Plant(n_states=1, n_inputs=1, rhs=lambda x, u: (x - 5) ** 3 + u - 2, x_eq=5, u_eq=2)
    planner(plant).save(tmp_path)
    loaded = rk.load_controller(tmp_path, plant=plant)
    assert loaded([6.2]) - 2 == pytest.approx(planner(cubic())([1.2]), rel=1e-2)


@pytest.mark.parametrize(
    "keywords", [{}, {"simulator": "dmdc", "rank": 6, "duration": 2}, {"sensors": range(0, 16, 2)}]
)
def test_a_pde_gains_from_planning_on_a_reduced_model_or_with_sensors(keywords):
    plant = rk.Plant.pde("burgers", nu=0.02, points=16, actuators=3)
    keywords = keywords | {"dt": 0.01, "r": 0.01}
    laws = {"linear": rk.learn(plant, **keywords), "planned": planner(plant, **keywords)}
    start = 2 * np.sin(np.pi * np.arange(16) / 8) + 1
    costs = rk.evaluate(plant, laws, initial=start, horizon=1).table["cost_mean"]
    assert costs["planned"] < costs["linear"]


def test_the_cheap_step_follows_a_stiff_plant():
    def rhs(x, u):
        return np.array([-1e4 * (x[0] - u[0]), 100 * x[0] - 1e-4 * x[1] ** 3])

    spec = spec_of(rk.Plant(n_states=2, n_inputs=1, rhs=rhs, initial_spread=[1, 100]))
    exact = scipy.integrate.solve_ivp(lambda t, x: rhs(x, [1]), (0, 0.1), [0, 300], "Radau").y
    step = cheap_stepper(spec, 0.1)(np.array([[0.0, 300]]), np.ones((1, 1)))
    assert step[0] == pytest.approx(exact[:, -1], rel=1e-2)


def test_memory_is_bounded_and_batches_do_not_change_a_plan(monkeypatch):
    starts, peaks, inputs = np.linspace(0.5, 0.8, 400)[:, None], [], []
    for size in (10**9, 20_000):
        monkeypatch.setattr(update, "_BATCH", size)
        controller = planner(cubic())
        tracemalloc.start()
        inputs.append(controller(starts))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert inputs[1] == pytest.approx(inputs[0]) and peaks[1] < peaks[0] / 2


def test_a_lookahead_too_short_for_its_knots_is_refused():
    with pytest.raises(rk.InputError, match=r"Raise it to 0\.12 or more"):
        planner(cubic(), lookahead=0.05)


@pytest.mark.filterwarnings("error::robustenkf.RobustEnKFWarning")
def test_a_long_trial_says_so_before_it_starts():
    with pytest.raises(rk.RobustEnKFWarning, match=r"will take about .* (hours|days).*`knots`"):
        rk.evaluate(cubic(), planner(cubic()), horizon=1e7)


def test_a_run_sets_it_beside_the_linear_law(experiment, settings, monkeypatch, capsys):
    Path("p.py").write_text("n_states = n_inputs = 1\ndef rhs(x, u): return x**3 + u\n")
    monkeypatch.setattr(countdown, "_LONG", 0)
    run = experiment(
        "controller=mpc controller.knots=6 pde=python pde.path=p.py pde.initial_spread=0.5 "
        "pde.dt=0.02 pde.horizon=4 rollouts=3 disturbance=none"
    )
    costs = run.results.headline["cost_mean"]
    assert costs["optimal"] < costs["linear"] and len(run.results.cells) == 5
    assert "Planner: 6 intervals" in as_text(run) and "controller.knots" in capsys.readouterr().err
    assert settings("controller=mpc sweep=paper")["sweep.lambdas"]
