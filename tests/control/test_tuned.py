import functools

import numpy as np
import pytest
import scipy.integrate
import scipy.io
import scipy.linalg
import scipy.optimize
import scipy.signal

import robustenkf as rk
from robustenkf.app.results.table import policy_table
from robustenkf.control.nominal.polynomial import Monomials

pytestmark = pytest.mark.filterwarnings("ignore::robustenkf.RobustEnKFWarning")

A, B = np.array([[0, 1, 0], [1, -0.2, 1], [0, 0, -2.0]]), np.array([[0], [0], [2.0]])


def between(low, high):
    return lambda rng, count: rng.uniform(low, high, (count, np.size(high)))


@functools.cache
def cubic(**options):
    """The linear law loses dx/dt = x³ + u beyond |x| = 1."""
    start = between(-1.5, 1.5)
    plant = rk.Plant(n_states=1, n_inputs=1, rhs=lambda x, u: x**3 + u, initial_states=start)
    return plant, rk.learn(plant, method="tuned", degree=3, dt=0.02, **options)


def test_the_monomials_are_all_there_once():
    values = Monomials.up_to(3, 2)(np.array([[2.0, 3.0]]))
    assert values.tolist() == [[2, 3, 4, 6, 9, 8, 12, 18, 27]]


def test_it_reaches_the_exact_optimum_of_a_cubic_plant():
    """By Hamilton–Jacobi–Bellman, the value function has the derivative 2(x³ + √(x⁶ + x²))."""
    plant, controller = cubic()
    initial = [0.3, 0.9, 1.4]
    exact = [
        scipy.integrate.quad(lambda x: 2 * (x**3 + np.hypot(x**3, x)), 0, x)[0] for x in initial
    ]
    trial = rk.evaluate(plant, controller, initial=np.c_[initial], horizon=10)
    np.testing.assert_allclose(trial.rollouts["policy"]["cost"], exact, rtol=0.01)
    report = controller.diagnostics["tuning"]
    assert report["converged"] and report["stable"] and report["lost"] == 0
    assert report["lost_before"] / report["fresh"] == pytest.approx(1 / 3, abs=0.1)


def test_the_f8_is_within_6_percent_of_the_optimum():
    """The optima are IPOPT's, of ½∫(|x|²/4 + u²)dt for Garrard and Jordan's model."""

    def rhs(x, u):
        (a, pitch, rate), tail, a2 = x.T, u[:, 0], x[:, 0] ** 2
        lift = (1 - a2 - 0.088 * a) * rate - 0.877 * a + (0.47 + 3.846 * a) * a2 - 0.019 * pitch**2
        moment = -0.396 * rate - 4.208 * a - (0.47 + 3.564 * a) * a2
        lift, moment = lift + (0.28 * a2 - 0.215) * tail, moment + (6.265 * a2 - 20.967) * tail
        return np.array([lift, rate, moment]).T

    stalled = between(np.radians([-20, 0, 0]), np.radians([36, 0, 0]))
    plant = rk.Plant(n_states=3, n_inputs=1, rhs=rhs, initial_states=stalled)
    controller = rk.learn(plant, method="tuned", degree=3, q=0.25, dt=0.01)
    trial = rk.evaluate(plant, controller, initial=np.radians([[30, 0, 0], [35, 0, 0]]), horizon=12)
    costs = trial.rollouts["policy"]["cost"] / 2
    np.testing.assert_allclose(costs, [0.1029, 0.2968], rtol=0.06)


@pytest.mark.parametrize("sensors", [[0, 1], [0, 1, 2]], ids=str)
def test_it_finds_the_optimal_output_feedback_of_an_unstable_plant(sensors):
    """Against the Lyapunov equation's cost, which SciPy minimises."""
    dt, C = 0.05, np.eye(3)[sensors]
    F, G, *_ = scipy.signal.cont2discrete((A, B, C, 0), dt)

    def cost(K):
        KC = np.reshape(K, (1, -1)) @ C
        if abs(np.linalg.eigvals(closed := F - G @ KC)).max() >= 1:
            return 1e9
        return np.trace(scipy.linalg.solve_discrete_lyapunov(closed.T, np.eye(3) + KC.T @ KC))

    plant = rk.Plant.linear(A, B, initial_states=lambda rng, n: np.resize(np.eye(3), (n, 3)))
    controller = rk.learn(plant, method="tuned", sensors=sensors, dt=dt)
    best = scipy.optimize.minimize(cost, [3, 3, 1][: len(sensors)], method="Nelder-Mead")
    assert best.fun < cost(controller.K) < 1.01 * best.fun
    assert controller.diagnostics["tuning"]["fresh"] == 0 and "On its own" in repr(controller)
    gain_high = controller.margins["gain_high"]
    assert cost(0.99 * gain_high * controller.K) < 1e9 == cost(1.01 * gain_high * controller.K)


def pendulum(unit=1.0, **keywords):
    def rhs(x, u):
        return np.array([x[:, 1], 9.81 * np.sin(x[:, 0]) - 0.1 * x[:, 1] + unit * u[:, 0]]).T

    return rk.Plant(n_states=2, n_inputs=1, rhs=rhs, **keywords)


@pytest.mark.parametrize("unit", [1, 1e5])
def test_a_law_of_readings_holds_up_a_pendulum_in_any_units(unit):
    plant = pendulum(unit, measurement=lambda x: np.array([np.sin(x[:, 0]), x[:, 1]]).T)
    report = rk.learn(plant, method="tuned", dt=0.05, r=unit**2).diagnostics["tuning"]
    assert report["stable"] and report["lost"] == 0 and report["lost_before"] == report["fresh"]


def test_a_degree_that_is_too_high_for_its_rollouts_does_no_harm():
    controller = rk.learn(
        pendulum(initial_spread=0.5), method="tuned", dt=0.05, degree=5, training_rollouts=6
    )
    report = controller.diagnostics["tuning"]
    assert report["lost"] == 0 and report["cost_ratio"] < 1.01


def test_a_neutral_point_is_not_called_stable():
    plant = rk.Plant.linear(np.diag([-1.0, 0]), [1, 0], initial_spread=[1, 1e-3])
    controller = rk.learn(plant, method="tuned", sensors=[0], dt=0.1, training_rollouts=2)
    assert controller.diagnostics["tuning"]["stable"] is None and "neutral" in repr(controller)


def test_noisy_readings_lower_the_gain_and_reach_the_trial():
    plant, options = rk.Plant.linear([[-1.0]], [[1.0]]), {"sensors": [0], "dt": 0.05, "r": 0.01}
    exact, noisy = (rk.learn(plant, method="tuned", noise=n, **options) for n in (None, 0.05))
    assert 0 < noisy.K[0, 0] < 0.7 * exact.K[0, 0]
    trial = rk.evaluate(plant, {"exact": exact, "noisy": noisy}, initial=[0.0], horizon=1)
    assert trial.table.loc["exact", "effort_mean"] == 0 < trial.table.loc["noisy", "effort_mean"]


@pytest.mark.parametrize("n", [3, 1100])
def test_it_says_when_it_calms_a_swing_but_cannot_hold_the_point(n):
    """As in a wake, the input reaches the swing only through its own amplitude. So the point keeps
    its rate of 0.1. The other states decay, and make the plant a large one."""
    calls = []

    def step(x, u):
        calls.append(len(x))
        w = x[:, 0] + 1j * x[:, 1]
        w = w * np.exp(0.25 * (0.1 + 1j - 0.1 * abs(w) ** 2)) + 0.25 * abs(w) ** 2 * u[:, 0]
        return np.column_stack([w.real, w.imag, 0.5 * x[:, 2:] + 0.01 * u])

    def on_the_cycle(rng, count):
        phase = rng.uniform(0, 2 * np.pi, count)
        return np.pad(np.c_[np.cos(phase), np.sin(phase)], ((0, 0), (0, n - 2)))

    described = {"initial_states": on_the_cycle, "measurement": lambda x: x[:, :2]}
    plant = rk.Plant(n_states=n, n_inputs=1, step=step, dt=0.25, compile=False, **described)
    calls.clear()
    with pytest.warns(rk.RobustEnKFWarning, match="operating point is unstable under the tuned"):
        controller = rk.learn(plant, method="tuned", training_rollouts=2)
    report = controller.diagnostics["tuning"]
    assert not report["stable"] and report["growth"] == pytest.approx(0.1, rel=1e-3)
    assert report["lost"] == 0 and report["final_ratio"] < 0.6
    assert controller.diagnostics["simulator_calls"] == pytest.approx(sum(calls), rel=0.05)
    assert "UNSTABLE" in repr(controller)


def test_it_counts_the_initial_states_that_no_law_can_save():
    """With |u| ≤ 1, those beyond |x| = 1 are lost, which is a fifth of them."""
    limits = {"u_min": -1, "u_max": 1, "initial_states": between(-1.25, 1.25)}
    plant = rk.Plant(n_states=1, n_inputs=1, rhs=lambda x, u: x + u, **limits)
    with pytest.warns(rk.RobustEnKFWarning, match=r"loses \d+ of 200 fresh initial states"):
        controller = rk.learn(plant, method="tuned", dt=0.05)
    assert controller.diagnostics["tuning"]["lost"] == pytest.approx(40, abs=15)
    assert controller.K[0, 0] == pytest.approx(1 + 2**0.5, rel=0.1)


def test_a_robust_term_is_added_to_a_law_of_the_whole_state():
    (plant, plain), (_, robust) = cubic(), cubic(robust="integral", bound=0.3)
    trial = rk.evaluate(
        plant, {"plain": plain, "robust": robust}, initial=[1.3], d0=0.2, horizon=20
    )
    offset, rejected = trial.table["ratio_mean"]
    assert rejected < 1e-3 and offset > 0.1


@pytest.mark.parametrize("options", [{}, {"sensors": (0,)}], ids=str)
def test_it_is_saved_whole(options):
    plant, controller = cubic(**options)
    controller.save("law.npz")
    loaded, x = rk.load_controller("law.npz"), np.c_[[-1.4, 0.2, 1.1]]
    stored = np.load("law.npz")
    terms = x ** stored["powers"].T
    np.testing.assert_allclose(loaded(x), -x @ stored["K"].T - terms @ stored["coefficients"].T)
    np.testing.assert_allclose([controller(row) for row in x], loaded(x), rtol=1e-14)
    assert stored["format_version"] == 3 and repr(loaded) == repr(controller)
    assert rk.evaluate(plant, loaded, initial=[1.4]).table["ratio_mean"].item() < 0.01
    with pytest.warns(rk.RobustEnKFWarning, match="only its linear part"):
        loaded.export("law.mat")
    arrays = scipy.io.loadmat("law.mat", simplify_cells=True)["arrays"]
    np.testing.assert_array_equal(arrays["coefficients"], stored["coefficients"][0])


def test_a_pde_runs_the_whole_polynomial_and_not_its_linear_part_on_the_kernel():
    plant = rk.Plant.pde("allen_cahn", points=16, actuators=1, reaction=1.0, dt=0.02)
    controller = rk.learn(plant, method="tuned", degree=2, sensors=[3, 8], training_rollouts=2)
    policies = {"law": controller, "called": lambda z: controller(z[[3, 8]])}
    law, called = rk.evaluate(plant, policies, rollouts=1).table["cost_mean"]
    assert law == pytest.approx(called, rel=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"integrate": [0]}, "does not combine with `integrate`"),
        ({"delay": 2}, r"does not combine with `learn\(delay"),
        ({"estimator": "ensemble"}, "does not combine with `estimator"),
        ({"known_b": False}, "does not combine with `known_b"),
        ({"sensors": [0], "robust": "matched"}, "robust term needs the whole state"),
        ({"degree": 20}, "1,770 coefficients"),
        ({"degree": 0}, "`degree`"),
        ({"training_rollouts": 10**9}, "`training_rollouts`"),
    ],
    ids=str,
)
def test_what_it_cannot_do_is_refused_by_name(options, message):
    with pytest.raises(rk.InputError, match=message):
        rk.learn(rk.Plant.linear(A, B), method="tuned", dt=0.05, **options)


def test_it_holds_only_its_own_point():
    _, controller = cubic()
    for use in (lambda: controller([0.0], setpoint=[0.5]), lambda: controller.follow(0.5)):
        with pytest.raises(rk.InputError, match="holds only the point that it was tuned for"):
            use()


def test_the_command_line_tunes_once_and_stores_the_law(experiment, tmp_path):
    (tmp_path / "plant.py").write_text(
        "n_states, n_inputs, dt = 2, 1, 0.1\n"
        "def step(x, u): return [x[0] + 0.1 * x[1], x[1] + 0.1 * (x[0] + u[0])]\n"
        "def measurement(x): return [x[0] + x[1]]\n"
    )
    line = "pde=python pde.path=plant.py controller=tuned rollouts=3 disturbance=none"
    first, second = experiment(line), experiment(line, "again")
    assert first.record["cache"]["tuning"] == {"reused": 0, "computed": 1}
    assert second.record["cache"]["tuning"] == {"reused": 1, "computed": 0}
    assert second.record["enkf"] == first.record["enkf"] and first.record["format_version"] == 3
    assert first.results.headline.loc["optimal", "ratio_mean"] < 0.01
    assert [row[0] for row in policy_table(first)[1]] == ["uncontrolled", "tuned"]
    assert rk.load_controller("run")([1.0]) < -1
