"""Steps that draw random numbers."""

import re
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg

import robustenkf as rk
from robustenkf.plant import spec_of
from robustenkf.systems.averaging import average_jacobian

pytestmark = pytest.mark.filterwarnings("error::robustenkf.RobustEnKFWarning")

DT, NOISE = 0.05, 0.01  # a tenth of the initial states' deviation
A, B = np.array([[1, DT], [2 * DT, 1]]), np.array([[0], [DT]])
FILE = """
import numpy as np
n_states, n_inputs, dt = 1, 1, 0.1
own = np.random.default_rng(0)
"""
RUN = "pde=python pde.path=plant.py pde.horizon=1 pde.repeats=50 rollouts=3"


def step(x, u, rng):
    return x @ A.T + u @ B.T + NOISE * rng.standard_normal(x.shape)


def plant_of(function=step, **keywords):
    return rk.Plant(**{"n_states": 2, "n_inputs": 1, "dt": DT, "step": function} | keywords)


def unseeded(seed, function=step, **keywords):
    own = np.random.default_rng(seed)
    return plant_of(lambda x, u: function(x, u, own), noisy=True, batched=True, **keywords)


def optimal_gain(B=B):
    P = scipy.linalg.solve_discrete_are(A, B, np.eye(2), np.eye(1))
    return np.linalg.solve(1 + B.T @ P @ B, B.T @ P @ A)


def cost(K):
    return np.trace(scipy.linalg.solve_discrete_lyapunov((A - B @ K).T, np.eye(2) + K.T @ K))


def error_of(controller, K):
    return np.linalg.norm(controller.K - K) / np.linalg.norm(K)


def test_the_cost_is_near_the_optimum_and_the_standard_error_is_the_true_one():
    controllers = [rk.learn(unseeded(seed, u_min=-1, u_max=1)) for seed in range(12)]
    assert max(cost(c.K) for c in controllers) < 1.02 * cost(optimal_gain())
    errors = [error_of(c, optimal_gain()) / c.diagnostics["gain_uncertainty"] for c in controllers]
    assert 0.5 < np.sqrt(np.mean(np.square(errors))) < 1.5
    assert re.search(r"standard error of 0\.\d\d% in the gain", repr(controllers[0]))


def test_added_noise_cancels_with_a_generator():
    controller = rk.learn(plant_of(repeats=50))
    assert error_of(controller, optimal_gain()) < 1e-9
    assert controller.diagnostics["simulator_calls"] < 300


def test_the_gain_is_that_of_the_mean_step():
    def dropping(x, u, rng):
        return step(x, u * (rng.random(u.shape) < 0.7), rng)

    controller = rk.learn(plant_of(dropping, batched=True))
    assert error_of(controller, optimal_gain(0.7 * B)) < 0.03


@pytest.mark.parametrize("side", [0, 1])
def test_probes_widen_only_as_far_as_the_function_is_straight(side):
    rng = np.random.default_rng(0)

    def f(x):
        return np.hstack([np.tanh(x), 3 * x]) + 0.1 * rng.standard_normal((len(x), 2))

    one = np.ones(1)
    found = average_jacobian(
        lambda a, b: f(a) - f(b), np.zeros((1, 2)), 0.1 * one, np.inf * one, side * one, 1000
    )
    assert found.values[0] == pytest.approx([1, 3], rel=0.15 if side else 0.03)
    assert found.errors[0, 1] < 0.005


def test_an_uncertain_gain_is_warned_of_and_both_remedies_work():
    limits = {"u_min": -0.05, "u_max": 0.05}
    with pytest.warns(rk.RobustEnKFWarning, match="Raise `repeats` from 200") as caught:
        assert not rk.learn(unseeded(0, repeats=200, **limits)).diagnostics["converged"]
    repeats = int(re.search(r"to about (\d+)", str(caught[0].message))[1])
    assert rk.learn(unseeded(0, repeats=repeats, **limits)).diagnostics["converged"]
    assert rk.learn(plant_of(repeats=200, **limits)).diagnostics["converged"]


def test_a_trial_has_the_stationary_cost_and_the_same_noise_under_every_policy():
    plant, K = plant_of(repeats=16), optimal_gain()
    policies = {"learned": rk.learn(plant), "mine": lambda x: -K @ x}

    def costs(seed, horizon=1):
        trial = rk.evaluate(plant, policies, initial=np.zeros((8, 2)), horizon=horizon, seed=seed)
        return [trial.rollouts[name]["cost"] for name in policies]

    learned, mine = costs(0, horizon=80)
    assert learned == pytest.approx(mine) and len(set(learned)) == 8
    assert learned.mean() / 80 == pytest.approx(NOISE**2 * cost(K), rel=0.15)
    assert np.array_equal(costs(1), costs(1)) and not np.array_equal(costs(1), costs(2))


def test_a_lost_rollout_leaves_the_others_their_noise():
    plant = plant_of(lambda x, u, rng: step(x, u, rng) / (x[0] < 50), repeats=16)

    def second_cost(first):
        trial = rk.evaluate(plant, None, initial=[[first, 0], [0, 0]], horizon=1)
        return trial.rollouts["policy"]["cost"]

    assert list(second_cost(49)) == [np.inf, second_cost(0)[1]]


def test_rollouts_differ_even_if_a_batch_would_share_one_draw():
    own = np.random.default_rng(0)
    plant = plant_of(lambda x, u: x[:, :] @ A.T + u @ B.T + own.normal(), noisy=True, trim=False)
    trial = rk.evaluate(plant, None, initial=np.zeros((3, 2)), horizon=1)
    assert len(set(trial.rollouts["policy"]["cost"])) == 3


def test_the_mean_is_trimmed_and_the_noise_is_measured():
    with pytest.warns(rk.RobustEnKFWarning, match="moved to one: u1"):
        plant = unseeded(0, x_eq=[1, 0])
    assert plant.u_eq == pytest.approx([-2], abs=0.01)
    assert spec_of(plant).system.process_noise == pytest.approx(NOISE / DT**0.5, rel=0.1)
    with pytest.raises(rk.InputError, match=r"not an equilibrium.*x1 by"):
        unseeded(0, x_eq=[0, 5])


def test_integrators_a_robust_law_limits_and_saving_combine():
    plant = unseeded(0, u_min=-3, u_max=3)
    rk.learn(plant, robust="matched", bound=0.2, integrate=[0]).save("law.npz")
    policies = {"plain": rk.learn(plant), "loaded": rk.load_controller("law.npz")}
    courses = rk.evaluate(plant, policies, d0=1, rollouts=20, horizon=20).courses
    plain, loaded = (course.states[1, -100:, 0].mean() for course in courses.values())
    assert abs(loaded) < 0.02 < 0.3 < plain


def test_an_estimator_expects_the_noise_that_the_step_has():
    quiet = rk.Plant.linear(A, B, dt=DT)
    stated = rk.learn(quiet, sensors=[0], drift=0.5, process_noise=NOISE / DT**0.5)
    measured = rk.learn(plant_of(repeats=16), sensors=[0], drift=0.5)
    assert measured([0.1]) == pytest.approx(stated([0.1]), rel=0.03)
    assert rk.learn(quiet, sensors=[0], drift=0.5)([0.1]) != pytest.approx(stated([0.1]), rel=0.03)


@pytest.mark.parametrize("choice", [{"method": "mpc"}, {"simulator": "dmdc"}])
def test_what_cannot_average_refuses_by_name(choice):
    with pytest.raises(rk.InputError, match=f"{next(iter(choice.values()))}.*`noisy`"):
        rk.learn(plant_of(repeats=16), **choice)


def test_bad_input_is_named():
    own = np.random.default_rng(0)
    with pytest.raises(rk.InputError, match=r"two answers.*`noisy=True`"):
        plant_of(lambda x, u: step(x, u, own))
    with pytest.warns(rk.RobustEnKFWarning, match="two answers with the same generator"):
        plant_of(lambda x, u, rng: step(x, u, own), repeats=16)
    with pytest.raises(rk.InputError, match="noisy plant needs a step"):
        rk.Plant(n_states=2, n_inputs=1, rhs=step)
    with pytest.raises(rk.InputError, match="`repeats` is 3"):
        plant_of(repeats=3)
    with pytest.raises(rk.InputError, match="limited to 1000"):
        plant_of(n_states=1001)


@pytest.mark.parametrize(
    ("source", "key", "reused"),
    [
        ("def step(x, u, rng): return x + u + rng.normal(0, 0.01)", "", 3),
        ("noisy = True\ndef step(x, u): return x + u + own.normal(0, 0.01)", "", 0),
        ("def step(x, u): return x + u + own.normal(0, 0.01)", "pde.noisy=true", 0),
    ],
)
def test_the_command_line_caches_only_repeatable_trials(experiment, source, key, reused):
    Path("plant.py").write_text(FILE + source)
    experiment(f"{RUN} {key}")
    record = experiment(f"{RUN} {key}").record
    assert record["enkf"]["repeats"] == 50
    assert record["cache"].get("cell", {}).get("reused", 0) == reused


@pytest.mark.parametrize(
    "source",
    [
        "noisy = True",
        "noisy, repeats = 0.3, 'twice'",
        "def noisy(x): return x + own.normal()",
        "measurement = 'level'",
        "def measurement(x, t): return x",
        "def measurement(x): return x + own.normal()",
        "def step(x, u, rng=None): return x + u + (rng.normal() if rng else 0)",
        "def step(x, u, gain=1): return x + gain * u",
    ],
)
def test_a_file_may_mean_something_else_by_these_names(source):
    Path("plant.py").write_text(f"{FILE}def step(x, u): return x + u\n{source}")
    with nullcontext() if "def step" in source else pytest.warns(match="not used"):
        plant = rk.Plant.load("plant.py")
    controller = rk.learn(plant)
    assert controller([1.0]) == pytest.approx([(1 - 5**0.5) / 2])
    assert "repeats" not in controller.diagnostics and spec_of(plant).measurement is None
