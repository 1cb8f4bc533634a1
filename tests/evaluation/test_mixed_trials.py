"""Trials whose policies differ in their sampling or their sensors, or leave the plant's domain."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.interpolate import RegularGridInterpolator

import robustenkf as rk

pytestmark = pytest.mark.filterwarnings("error::robustenkf.RobustEnKFWarning")
PLANT = rk.Plant.linear([[0, 1], [2, 0]], [0, 1])


@pytest.mark.parametrize("order", [("slow", "fast"), ("fast", "slow")])
@pytest.mark.parametrize("robust", ["matched", "integral"])
def test_each_controller_runs_at_its_own_dt(order, robust):
    dts, options = {"slow": 0.2, "fast": 0.01}, {"initial": [[0.1, 0]], "horizon": 10, "d0": 0.1}
    controllers = {name: rk.learn(PLANT, dt=dts[name], robust=robust, bound=0.3) for name in order}
    trial = rk.evaluate(PLANT, controllers, **options)
    for name, controller in controllers.items():
        alone = rk.evaluate(PLANT, {name: controller}, **options)
        assert trial.table.loc[name].equals(alone.table.loc[name])
    if robust == "matched":
        assert trial.table.loc["fast", "cost_mean"] == pytest.approx(0.233, abs=5e-4)


def test_other_policies_take_the_first_dt_and_all_end_together():
    policies = {"none": None, "slow": rk.learn(PLANT, dt=0.15), "fast": rk.learn(PLANT, dt=0.05)}
    trial = rk.evaluate(PLANT, policies, rollouts=2)
    assert [c.times[1] for c in trial.courses.values()] == pytest.approx([0.15, 0.15, 0.05])
    assert np.ptp([course.times[-1] for course in trial.courses.values()]) < 1e-9
    assert trial.plot().axes
    shared = rk.evaluate(PLANT, policies, rollouts=2, dt=0.1)
    assert {course.times[1] for course in shared.courses.values()} == {0.1}


def test_the_delay_margin_of_every_controller_is_checked():
    policies = {"fast": rk.learn(PLANT, dt=0.01), "slow": rk.learn(PLANT, dt=0.15)}
    with pytest.warns(rk.RobustEnKFWarning, match="delay of 0.45 exceeds"):
        rk.evaluate(PLANT, policies, rollouts=1, horizon=1.5, delay=3)


@pytest.mark.parametrize(("noise", "by_state"), [([0.3, 0.02], [0.3, 0.02]), ([0.02], 0.02)])
def test_noise_is_listed_by_state(noise, by_state):
    policies = {"sensed": rk.learn(PLANT, dt=0.02, sensors=[1]), "all": rk.learn(PLANT, dt=0.02)}
    options = {"rollouts": 2, "horizon": 1}
    both = rk.evaluate(PLANT, policies, noise=noise, **options).table["cost_mean"]
    for name, own in (("sensed", 0.02), ("all", by_state)):
        alone = rk.evaluate(PLANT, policies[name], noise=own, **options).table["cost_mean"]
        assert both[name] == alone.item()


def test_or_by_sensor():
    chain = rk.Plant.linear(np.eye(3, k=1) - np.eye(3), [0, 0, 1])
    policies = {"all": rk.learn(chain, dt=0.02), "two": rk.learn(chain, dt=0.02, sensors=[2, 0])}
    by_sensor, by_state = (
        rk.evaluate(chain, policies, noise=noise, rollouts=2, horizon=1).table
        for noise in ([0.1, 0.3], [0.3, 0, 0.1])
    )
    assert by_sensor.equals(by_state)
    with pytest.raises(rk.InputError, match="`noise` has 4 entries"):
        rk.evaluate(chain, policies, noise=[0.1] * 4)


@pytest.mark.parametrize("count", [2, 5, 8])
def test_the_bands_are_numpys_percentiles(count):
    starts = np.random.default_rng(0).standard_normal((count, 2))
    course = rk.evaluate(PLANT, {"none": None}, dt=0.1, horizon=1, initial=starts).courses["none"]
    assert course.states[:, 0] == pytest.approx(np.percentile(starts, [5, 50, 95], axis=0))


def checked_root(level):
    assert level >= 0, "the tank is empty"
    return level**0.5


LEVELS = np.linspace(0, 2, 2001) ** 2
TABLE = RegularGridInterpolator([LEVELS], LEVELS**0.5)
ROOTS = [np.sqrt, math.sqrt, lambda h: float(h) ** 0.5, checked_root, lambda h: TABLE([h])[0]]


@pytest.mark.parametrize("root", ROOTS)
def test_a_rollout_that_leaves_the_domain_counts_as_diverged(root):
    tank = rk.Plant(n_states=1, n_inputs=1, rhs=lambda x, u: u - root(x[0]), x_eq=1, u_eq=1)
    with pytest.warns(rk.RobustEnKFWarning) as caught:
        trial = rk.evaluate(tank, lambda x: [-1], dt=0.1, horizon=0.5, initial=[[0.1], [2]])
    assert "1 of 2 rollouts diverged" in str(caught[0].message)
    assert "rhs returned a NaN from x = " in str(caught[1].message)
    assert np.isfinite(trial.rollouts["policy"]["ratio"]).tolist() == [False, True]


@pytest.mark.parametrize("root", ROOTS[:4])
@pytest.mark.parametrize("level", [0.25, 0.002])
def test_the_default_starts_keep_within_the_domain(root, level):
    tank = rk.Plant(
        n_states=1, n_inputs=1, rhs=lambda x, u: u - root(x[0]), x_eq=level, u_eq=level**0.5
    )
    starts = tank.initial_states(np.random.default_rng(0), 10_000)
    assert starts.min() > 0
    assert starts.std() > level / 10
    slope = -0.5 / level**0.5
    assert rk.learn(tank).K.item() == pytest.approx(slope + np.hypot(slope, 1), rel=1e-6)


def test_a_spread_that_was_given_is_kept():
    with pytest.raises(rk.InputError, match="`initial_spread`"):
        rk.Plant(
            n_states=1, n_inputs=1, rhs=lambda x, u: u - np.sqrt(x), x_eq=0.01, initial_spread=0.1
        )


def test_the_command_line_takes_a_low_tank(experiment, tmp_path):
    (tmp_path / "tank.py").write_text(
        "n_states, n_inputs, x_eq, u_eq = 1, 1, 0.04, 0.2\nrhs = lambda x, u: u - x**0.5\n"
    )
    run = experiment("pde=python pde.path=tank.py pde.dt=0.02 pde.horizon=1 disturbance=none")
    assert not run.results.cells["diverged"].any()


def test_an_error_that_only_a_rollout_meets_is_quoted(experiment, tmp_path):
    (tmp_path / "bug.py").write_text(
        "n_states, n_inputs, batched = 1, 1, False\n"
        "def rhs(x, u):\n"
        "    if abs(x[0]) > 1:\n"
        "        a, b = x\n"
        "    return x + u\n"
    )
    for _ in ("computed", "cached"):
        experiment("pde=python pde.path=bug.py pde.dt=0.1 pde.horizon=5 rollouts=2")
        said = (tmp_path / "run" / "run.json").read_text()
        assert "line 4:\\n    a, b = x\\nValueError: not enough values" in said


@pytest.mark.parametrize("own", [2.0, 1.0])
def test_a_curved_output_is_measured_from_the_controllers_point(own):
    def resting_at(x_eq):
        point = {"n_states": 1, "n_inputs": 1, "x_eq": [x_eq], "u_eq": [x_eq]}
        return rk.Plant(rhs=lambda x, u: u - x, output=lambda x: x**3, **point)

    policies = {"learned": rk.learn(resting_at(2.0), dt=0.001), "none": None}
    trial = rk.evaluate(resting_at(own), policies, initial=[2.5], horizon=3)
    exact = quad(lambda t: ((2 + 0.5 * math.exp(-t)) ** 3 - 8) ** 2, 0, 3)[0]
    assert trial.table.loc["none", "cost_mean"] == pytest.approx(exact, rel=2e-3)
