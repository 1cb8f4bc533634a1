"""Plants as their owners write them, against gains that SciPy finds from hand-derived matrices."""

import math
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
import scipy.optimize

import robustenkf as rk

pytestmark = pytest.mark.filterwarnings("error::robustenkf.RobustEnKFWarning")
A, B = np.array([[0, 1], [3, -0.1]]), np.array([[0], [2.0]])


def lqr(A, B, Q=None):
    A, B = np.atleast_2d(A, B)
    return B.T @ scipy.linalg.solve_continuous_are(
        A, B, np.eye(len(A)) if Q is None else Q, np.eye(B.shape[1])
    )


def dlqr(A, B):
    P = scipy.linalg.solve_discrete_are(A, B, np.eye(len(A)), np.eye(B.shape[1]))
    return np.linalg.solve(np.eye(B.shape[1]) + B.T @ P @ B, B.T @ P @ A)


def scalar(rhs, **keywords):
    return rk.Plant(n_states=1, n_inputs=1, rhs=rhs, **keywords)


def writes_into_its_argument(x, u):
    x[0], x[1] = x[1], 3 * np.sin(x[0]) - 0.1 * x[1] + 2 * u[0]
    return x


def reuses_a_buffer(x, u, out=np.zeros(2)):  # noqa: B008
    out[:] = x[1], 3 * np.sin(x[0]) - 0.1 * x[1] + 2 * u[0]
    return out


def fills_zeros(x, u):  # on a batch this returns the right shape, with the wrong meaning
    slope = np.zeros_like(x)
    slope[0], slope[1] = x[1], 3 * np.sin(x[0]) - 0.1 * x[1] + 2 * u[0]
    return slope


@pytest.mark.parametrize(
    "rhs",
    [
        lambda x, u: np.stack([x[:, 1], 3 * np.sin(x[:, 0]) - 0.1 * x[:, 1] + 2 * u[:, 0]], 1),
        lambda x, u: [x[1], 3 * math.sin(x[0]) - 0.1 * x[1] + 2 * u[0]],
        lambda x, u: (x[1], 3 * np.sin(x[0]) - 0.1 * x[1] + 2 * u),
        lambda x, u: A @ x.reshape(2, 1) + B * u,
        lambda x, u: A @ x + B @ np.clip(u, -1e-3, 1e-3),
        lambda x, u: A @ x + B @ np.tanh(u) - abs(x) * x + np.linalg.norm(x) ** 2,
        lambda x, u: A @ x + B @ u + (0 if abs(x[0]) < 0.35 else math.sqrt(0.7 - abs(x[0]))),
        lambda x, u: (A - 5 * np.eye(2)) @ x + 0.005 * np.tanh(1000 * x) + B @ u,
        writes_into_its_argument,
        reuses_a_buffer,
        fills_zeros,
    ],
)
def test_a_function_in_any_style_gives_the_gain_of_its_slopes(rhs):
    assert rk.learn(rk.Plant(n_states=2, n_inputs=1, rhs=rhs)).K == pytest.approx(lqr(A, B), 1e-6)


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_slope_of_zero(sign):
    assert rk.learn(scalar(lambda x, u: sign * x**3 + u)).K == pytest.approx(1)


@pytest.mark.parametrize(
    ("rhs", "slope", "accuracy"),
    [
        (lambda x, u: -2 * ((x + 300).astype(np.float32) - 300) + u, -2, 1e-6),
        (lambda x, u: -2 * ((1.1 * x + 300).astype(np.float32) - 300) + x + u, -1.2, 1e-3),
        (
            lambda x, u: np.sin(x.astype(np.float32) + 1) - np.sin(np.float32(1)) + u,
            np.cos(1),
            1e-4,
        ),
    ],
)
def test_single_precision(rhs, slope, accuracy):
    assert rk.learn(scalar(rhs)).K == pytest.approx(lqr(slope, 1.0), rel=accuracy)


def test_a_filter_whose_probe_is_lost_in_rounding_is_not_vouched_for():
    plant = scalar(lambda x, u: -2 * ((x + 300).astype(np.float32) - 300) + u)
    with pytest.warns(rk.RobustEnKFWarning, match='off the optimal one.*`method="subspace"`'):
        assert rk.learn(plant, method="sqrt").diagnostics["cost_ratio"] > 1.1


@pytest.mark.parametrize(
    "step",
    [
        lambda x, u: x + 0.1 * (u - 0.05 * np.sign(x)),
        lambda x, u: x + 0.1 * (x + np.maximum(u, 0)),
        lambda x, u: np.round(0.93 * x + 0.1 * u, 1),
    ],
)
def test_friction_a_kink_or_coarse_rounding_is_never_silent(step):
    with pytest.warns(rk.RobustEnKFWarning) as caught:
        controller = rk.learn(rk.Plant(n_states=1, n_inputs=1, step=step, dt=0.1))
    assert "no clear Jacobian" in str(caught[0].message)
    assert "NOT converged" in repr(controller)


def test_an_input_at_its_declared_limit_is_probed_from_inside():
    heater = scalar(lambda x, u: -x + np.clip(u, 0, 1) ** 2 + np.clip(u, 0, 1), u_min=0, u_max=1)
    assert rk.learn(heater).K == pytest.approx(lqr(-1.0, 1.0))


@pytest.mark.parametrize("limit", [-1.0, 1.0])
def test_an_input_that_rests_at_either_limit_is_probed_from_inside(limit):
    """dx/dt = −x + 2 u has the gain (√5 − 1)/2, but beyond the limit the input does nothing."""
    point = {"x_eq": 2 * limit, "u_eq": limit, "u_min": -1, "u_max": 1}
    controller = rk.learn(scalar(lambda x, u: 2 * np.clip(u, -1, 1) - x, **point))
    assert controller.K.item() == pytest.approx((5**0.5 - 1) / 2, rel=1e-6)


def test_an_input_with_no_effect_is_refused():
    with pytest.raises(ValueError, match="no effect at the operating point"):
        rk.learn(scalar(lambda x, u: -x + u**2))


def test_a_step_in_single_precision_gives_the_discrete_gain():
    def step(x, u):
        speed = x[1] + (15 * np.sin(x[0]) + 3 * np.clip(u[0], -2, 2)) * 0.05
        return np.array([x[0] + speed * 0.05, speed], dtype=np.float32)

    plant = rk.Plant(n_states=2, n_inputs=1, step=step, dt=0.05)
    F, G = np.array([[1.0375, 0.05], [0.75, 1]]), np.array([[0.0075], [0.15]])
    controller = rk.learn(plant)
    assert (controller.K, controller.dt) == (pytest.approx(dlqr(F, G), rel=1e-5), 0.05)
    assert rk.learn(plant, dt=0.1).K == pytest.approx(dlqr(F @ F, G + F @ G), rel=1e-5)
    with pytest.raises(ValueError, match="no whole multiple"):
        rk.learn(plant, dt=0.07)
    with pytest.raises(ValueError, match="is discrete"):
        rk.learn(plant, method="sqrt")


def test_gymnasiums_pendulum_is_balanced():
    import gymnasium

    env = gymnasium.make("Pendulum-v1").unwrapped

    def step(x, u):
        env.state = x
        env.step(u)
        return env.state

    controller = rk.learn(rk.Plant(n_states=2, n_inputs=1, step=step, dt=0.05, u_min=-2, u_max=2))
    env = gymnasium.make("Pendulum-v1")
    env.reset(seed=0)
    env.unwrapped.state = np.array([0.3, 0.0])
    for _ in range(150):
        env.step(controller(env.unwrapped.state))
    assert abs(env.unwrapped.state).max() < 1e-4


def test_the_cost_may_be_on_an_output():
    plant = rk.Plant(
        n_states=2,
        n_inputs=1,
        rhs=writes_into_its_argument,
        output=lambda x: 5 + np.sin(2 * x[0]) + x[1],
    )
    controller = rk.learn(plant, q=3, dt=0.001)
    assert controller.K == pytest.approx(lqr(A, B, 3 * np.outer([2, 1], [2, 1])))
    held = rk.evaluate(plant, {"none": None}, horizon=0.001, dt=0.001, q=3, initial=[0.7, 0])
    assert held.table["cost_mean"].item() == pytest.approx(0.001 * 3 * np.sin(1.4) ** 2, rel=0.01)


def test_a_rounded_input_is_trimmed_and_the_target_stays(quadrotor):
    for u_eq in (2.45, None):
        plant = quadrotor(u_eq=u_eq)
        assert (plant.u_eq, plant.x_eq.any()) == (pytest.approx([9.81 / 4] * 4), False)
    assert np.linalg.norm(rk.learn(plant).K) == pytest.approx(9.23475, abs=1e-5)


def test_a_reactor_is_trimmed_and_controlled_in_physical_units(reactor):
    with pytest.warns(rk.RobustEnKFWarning, match=r"moved to one: C from 0\.5 to 0\.[45]"):
        plant = rk.Plant(**reactor, state_names=["C", "T"])
    x, u = plant.x_eq, plant.u_eq
    assert abs(reactor["rhs"](x[None], u[None])).max() < 1e-8
    assert x == pytest.approx([0.5, 350], rel=1e-3)

    k = 7.2e10 * np.exp(-8750 / x[1])
    slopes = np.outer([-1, 5e4 / 239], [k, k * x[0] * 8750 / x[1] ** 2]) - np.diag([1, 739 / 239])
    controller = rk.learn(plant, q=[100, 1])
    assert controller.K == pytest.approx(lqr(slopes, [[0], [500 / 239]], np.diag([100, 1])))
    assert controller(x + [0, 1]) == pytest.approx(u - controller.K[:, 1])  # noqa: RUF005


@pytest.mark.parametrize("guess", [{"u_eq": None}, {"x_eq": [0.88, 324]}, {"x_eq": [1, 325]}])
def test_a_rough_or_missing_value_gives_an_equilibrium_close_to_it(reactor, guess):
    with pytest.warns(rk.RobustEnKFWarning, match="moved to one"):
        plant = rk.Plant(**reactor | guess)
    assert abs(reactor["rhs"](plant.x_eq[None], plant.u_eq[None])).max() < 1e-8
    assert plant.x_eq[1] == pytest.approx((reactor | guess)["x_eq"][1], rel=0.04)


def test_a_missing_state_is_found_among_the_starts(reactor):
    def starts(rng, count):
        return [0.9, 325] + [0.02, 2] * rng.standard_normal((count, 2))

    with pytest.warns(rk.RobustEnKFWarning, match="x2 from"):
        plant = rk.Plant(**reactor | {"x_eq": None, "initial_states": starts})
    rest = scipy.optimize.fsolve(
        lambda x: reactor["rhs"](x[None], np.array([[300]]))[0], [0.9, 325]
    )
    assert (plant.x_eq, plant.u_eq) == (pytest.approx(rest), 300)


def test_a_point_with_no_equilibrium_nearby_is_refused_or_taken_as_it_is(reactor):
    far = reactor | {"x_eq": [0.9, 400], "state_names": ["C", "T"]}
    with pytest.raises(ValueError, match=r"none was found nearby.* C by -20\.\d"):
        rk.Plant(**far)
    assert rk.Plant(**far, trim=False).x_eq.tolist() == [0.9, 400]
    with pytest.raises(ValueError, match="within the input limits"):
        scalar(lambda x, u: u - 3, u_max=2)


@pytest.mark.parametrize("name", ["duffing", "reactor"])
def test_rollouts_far_from_linear_match_an_ode_solver(name, reactor):
    def duffing(x, u):
        return np.stack([x[:, 1], -x[:, 0] - 0.1 * x[:, 1] - 100 * x[:, 0] ** 3 + u[:, 0]], 1)

    spring = {"n_states": 2, "n_inputs": 1, "rhs": duffing}
    keywords, start = (spring, [1, 0]) if name == "duffing" else (reactor, [0.6, 375])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        plant = rk.Plant(**keywords)
    trial = rk.evaluate(plant, {"free": None}, dt=0.1, horizon=4, d0=0.1, initial=start)
    solved = scipy.integrate.solve_ivp(
        lambda t, x: keywords["rhs"](x[None], plant.u_eq[None] + 0.1)[0],
        (0, 4),
        start,
        "LSODA",
        rtol=1e-11,
        atol=1e-12,
    )
    ratio = np.linalg.norm(solved.y[:, -1] - plant.x_eq) / np.linalg.norm(start - plant.x_eq)
    assert trial.table["ratio_mean"].item() == pytest.approx(ratio, rel=1e-4)


def test_the_automatic_step_follows_the_loop_and_not_a_fast_damped_mode():
    slow = rk.learn(rk.Plant.linear([[0.0]], [[1.0]])).dt
    motor = rk.Plant.linear([[0, 1], [0, -1e6]], [0, 1e6])
    assert rk.learn(motor, q=[1, 0]).dt == slow
    assert rk.learn(motor, q=[1e4, 0]).dt == pytest.approx(slow / 100)


@pytest.mark.parametrize(
    ("rhs", "given", "x_eq", "u_eq"),
    [
        (lambda x, u: u**2 / 30 - 2 * (x - 20), {"x_eq": 80, "u_min": 0, "u_max": 230}, 80, 60),
        (lambda x, u: 2e-6 * u**2 - 8 - x, {"x_eq": 0, "u_min": 0}, 0, 2000),
        (lambda x, u: u - 1e-8 * (x**4 - 300**4), {"u_eq": 1215}, 600, 1215),
    ],
)
def test_a_missing_value_is_found_where_zero_has_no_slope(rhs, given, x_eq, u_eq):
    with pytest.warns(rk.RobustEnKFWarning, match="moved"):
        plant = rk.Plant(n_states=1, n_inputs=1, rhs=rhs, **given)
    assert [*plant.x_eq, *plant.u_eq] == pytest.approx([x_eq, u_eq])


def test_a_limit_on_the_inputs_norm_does_not_mix_the_rollouts():
    def rhs(x, u):
        return x + u * min(1, 5 / max(np.linalg.norm(u), 1))

    plant = rk.Plant(n_states=2, n_inputs=2, rhs=rhs)
    trial = rk.evaluate(plant, rk.learn(plant, dt=0.01), initial=np.full((10, 2), 1.4), horizon=1)
    assert trial.table["ratio_mean"].item() == pytest.approx(np.exp(-(2**0.5)), rel=0.02)


def test_rows_that_mix_only_far_out_stop_the_run():
    def rhs(x, u):
        return u - x if abs(x).max() < 3 else u - 2 * x

    plant = rk.Plant(n_states=1, n_inputs=1, rhs=rhs)
    with pytest.raises(ValueError, match="batched = False"):
        rk.evaluate(plant, {"free": None}, initial=[[1], [100]], dt=0.01, horizon=1)


def test_a_sampling_time_in_single_precision_is_the_decimal_that_was_meant():
    stepped = rk.Plant(n_states=1, n_inputs=1, step=lambda x, u: x + u, dt=np.float32(0.1))
    linear = rk.Plant.linear([[0.9]], [0.1], dt=np.float32(0.1))
    assert [rk.learn(plant, r=100).dt for plant in (stepped, linear)] == [0.1, 0.1]


@pytest.mark.parametrize(("height", "dt"), [(1200, 0.002), (3000, 0.005)])
def test_a_slow_drift_of_a_large_value_in_single_precision(height, dt):
    def step(x, u):
        x, a = np.float32(x), np.float32(u[0] / 2 - 9.81)
        return np.float32([x[0] + dt * (x[1] + dt / 2 * a), x[1] + dt * a])

    plant = rk.Plant(n_states=2, n_inputs=1, step=step, dt=dt, x_eq=[height, 0], u_eq=19.62)
    expected = dlqr(np.array([[1, dt], [0, 1]]), np.array([[dt**2 / 4], [dt / 2]]))
    assert rk.learn(plant).K == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("length", [1e-6, 1e-9])
def test_a_plant_far_smaller_than_its_starts(length):
    def step(x, u):
        return x + 0.1 * length * (np.sin(x / length) + u)

    controller = rk.learn(rk.Plant(n_states=1, n_inputs=1, step=step, dt=0.1), q=length**-2)
    assert length * controller.K == pytest.approx(dlqr(np.array([[1.1]]), np.array([[0.1]])), 1e-4)


@pytest.mark.parametrize("top", [np.pi, 3.1416])
def test_an_angle_that_wraps_at_the_operating_point(top):
    def step(x, u):
        rate = x[1] + 0.02 * (u[0] - 9.81 * np.sin(x[0]))
        return [(x[0] + 0.02 * rate + np.pi) % (2 * np.pi) - np.pi, rate]

    with pytest.warns(rk.RobustEnKFWarning) as caught:
        plant = rk.Plant(n_states=2, n_inputs=1, step=step, dt=0.02, x_eq=[top, 0])
    assert "wraps x1" in str(caught[0].message)
    A, B = np.array([[1 + 9.81 * 4e-4, 0.02], [9.81 * 0.02, 1]]), np.array([[4e-4], [0.02]])
    assert (controller := rk.learn(plant)).K == pytest.approx(dlqr(A, B), rel=1e-6)
    assert rk.evaluate(plant, controller, rollouts=4).table["ratio_mean"].item() < 0.1


def test_a_function_that_has_changed_is_probed_again():
    rate = [0.0]
    plant = rk.Plant(n_states=1, n_inputs=1, rhs=lambda x, u: rate[0] * x + u)
    before, rate[0] = rk.learn(plant).K.item(), 0.75
    assert [before, rk.learn(plant).K.item()] == pytest.approx([1, 2])


def test_a_plant_file_that_adds_its_own_operating_point_takes_deviations():
    Path("plant.py").write_text(
        "import numpy as np\n"
        "n_states, n_inputs, x_eq, output = 1, 1, np.pi, 'results.csv'\n"
        "def rhs(z, u): return u - np.sin(z + x_eq)\n"
    )
    with pytest.warns(rk.RobustEnKFWarning, match="defines output, x_eq, but not in the"):
        plant = rk.Plant.load("plant.py")
    assert rk.learn(plant).K.item() == pytest.approx(1 + 2**0.5)
    Path("plant.py").write_text(
        "n_states, n_inputs, x_eq = 1, 1, 3\nrhs = lambda x, u: u + x - x_eq"
    )
    assert rk.Plant.load("plant.py").x_eq == [3]


def test_dmdc_keeps_all_of_a_quadrotors_states(quadrotor):
    controller = rk.learn(quadrotor(), dt=0.01, simulator="dmdc", trajectories=2)
    assert controller.margins["phase"] > 45


@pytest.mark.filterwarnings("error::robustenkf.RobustEnKFWarning")
def test_a_field_spreads_into_the_tails_of_its_initial_bump():
    x = np.linspace(0, 1, 42)[1:-1]
    A = 20 * (np.eye(40, k=1) - 2 * np.eye(40) + np.eye(40, k=-1))
    bump = np.exp(-(((x - 0.5) / 0.07) ** 2))
    start = {"initial_states": lambda rng, count: np.tile(bump, (count, 1))}
    plant = rk.Plant(n_states=40, n_inputs=1, rhs=lambda z, u: z @ A + u * (x < 0.3), **start)
    trial = rk.evaluate(plant, {"none": None}, rollouts=1, dt=0.05, horizon=2)
    exact = np.linalg.norm(scipy.linalg.expm(2 * A) @ bump) / np.linalg.norm(bump)
    assert trial.table["ratio_mean"].item() == pytest.approx(exact, rel=1e-4)
