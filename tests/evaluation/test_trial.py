"""`evaluate`, on plants whose rollouts can be written down."""

import threading

import numpy as np
import pandas as pd
import pytest
import scipy.linalg

import robustenkf as rk

SUM = rk.Plant.linear(1.0, 1.0, dt=1.0)  # x⁺ = x + u


def ends(trial):
    return [course.field[-1, 0] for course in trial.courses.values()]


@pytest.mark.parametrize("policy", ["learned", "own"])
def test_the_cost_is_the_trapezoid_of_the_state_and_the_sum_of_the_input(policy):
    plant = rk.Plant.linear(0.0, 1.0)
    controller = rk.learn(plant, dt=0.5)
    policies = controller if policy == "learned" else lambda x: -x
    table = rk.evaluate(plant, policies, dt=0.5, horizon=1, initial=[2], q=3, r=5).table
    assert table["cost_mean"].item() == pytest.approx(
        0.5 * (3 * (4 / 2 + 1 + 0.25 / 2) + 5 * (4 + 1))
    )


def test_a_delay_a_push_and_a_limit():
    options = {"horizon": 3, "initial": [8]}
    assert ends(rk.evaluate(SUM, lambda x: -x / 2, delay=1, **options)) == [0]  # 8, 8, 4, 0
    assert ends(rk.evaluate(SUM, lambda x: -x / 2, push=[2], **options)) == [4.5]  # 8, 6, 5, 4.5
    limited = rk.evaluate(rk.Plant.linear(1, 1, dt=1, u_min=-3), lambda x: -x / 2, **options)
    assert ends(limited) == [1.25]  # 8, 5, 2.5, 1.25
    assert limited.table["at_limit_mean"].item() == pytest.approx(1 / 3)


@pytest.mark.parametrize("kind", ["linear", "rhs", "step", "pde"])
def test_a_push_is_added_to_the_rate_of_every_kind_of_plant(kind):
    plant = {
        "linear": lambda: rk.Plant.linear(np.zeros((4, 4)), np.eye(4)),
        "rhs": lambda: rk.Plant(n_states=4, n_inputs=4, rhs=lambda x, u: u),
        "step": lambda: rk.Plant(n_states=4, n_inputs=4, step=lambda x, u: x + u, dt=0.05),
        "pde": lambda: rk.Plant.pde("heat", points=4, actuators=2),
    }[kind]()
    trial = rk.evaluate(plant, {"none": None}, horizon=2, dt=0.1, push=0.3, initial=np.ones(4))
    assert ends(trial) == pytest.approx([1.6])


class PI:
    def __init__(self):
        self.total = 0.0

    def __call__(self, x):
        self.total += x[0]
        return -0.5 * x[0] - 0.1 * self.total


def closure(with_reset):
    state = PI()

    def policy(x):
        return state(x)

    if with_reset:
        policy.reset = state.__init__
    return policy


def test_each_rollout_of_a_policy_with_memory_starts_afresh():
    own, starts = PI(), [[1.0], [-2.0], [3.0]]
    policies = {"object": own, "method": own.__call__, "closure": closure(with_reset=True)}
    policies["bare closure"] = closure(with_reset=False)
    trial = rk.evaluate(SUM, policies, horizon=5, initial=starts)
    x, reference = np.ones(1), PI()
    for _ in range(5):
        x = x + reference(x)
    for metrics in trial.rollouts.values():
        assert metrics["ratio"] == pytest.approx([abs(x[0])] * 3)
    assert own.total == 0


def test_memory_that_a_limit_hides_or_that_a_lambda_wraps_is_still_each_rollouts_own():
    pid, plant, total = PI(), rk.Plant.linear(1.0, 1.0, dt=1.0, u_min=-1, u_max=1), 0.0
    learned = rk.learn(plant, integrate=[0])

    def counting(x):
        nonlocal total
        total += x[0]
        return -0.5 * x[0] - 0.1 * total

    def costs(policy, initial=((9.0,), (-7.0,))):
        return rk.evaluate(plant, policy, horizon=40, initial=initial).rollouts["policy"]["cost"]

    assert costs(lambda x: np.clip(pid(x), -1, 1)) == pytest.approx(costs(PI()))
    assert costs(counting) == pytest.approx(costs(PI()))
    assert costs(lambda x: learned(x, setpoint=[0])) == pytest.approx(costs(learned))
    assert (pid.total, total) == (0, 0)


def test_a_policy_that_cannot_be_copied_takes_turns():
    locked = PI()
    locked.lock = threading.Lock()
    with pytest.warns(rk.RobustEnKFWarning, match="neither copied nor reset"):
        rk.evaluate(SUM, locked, horizon=5, rollouts=2)
    locked.reset = locked.__init__
    ours, theirs = rk.evaluate(
        SUM, {"a": locked, "b": PI()}, horizon=5, rollouts=3
    ).rollouts.values()
    assert ours["cost"] == pytest.approx(theirs["cost"])


def test_a_load_step_from_rest():
    plant = rk.Plant(
        n_states=1,
        n_inputs=1,
        rhs=lambda x, u: u,
        initial_states=lambda rng, n: np.full((n, 1), 2.0),
    )
    trial = rk.evaluate(plant, lambda x: -x, dt=0.5, horizon=20, initial=[0], d0=0.3)
    assert (ends(trial), trial.table["ratio_mean"].item()) == (
        pytest.approx([0.3]),
        pytest.approx(0.15),
    )


def test_each_sensor_may_have_a_noise_of_its_own():
    A, noise = np.array([[0.9, 0.1], [0, 0.8]]), np.array([0.5, 0.01])
    plant = rk.Plant.linear(A, [0, 1], dt=1)
    estimator = rk.learn(plant, sensors=[0, 1], noise=noise)._law.estimator.observer
    F, H = np.block([[A, np.c_[[0, 1]]], [0, 0, 1]]), np.eye(2, 3)
    S = scipy.linalg.solve_discrete_are(F.T, H.T, 0.01 * np.eye(3), np.diag(noise**2))
    assert estimator.gain == pytest.approx(S @ H.T @ np.linalg.inv(H @ S @ H.T + np.diag(noise**2)))
    echo = {"first": lambda x: 1e-3 * x[0], "second": lambda x: 1e-3 * x[1]}
    efforts = rk.evaluate(plant, echo, horizon=999, initial=[0, 0], noise=noise).table[
        "effort_mean"
    ]
    assert list(efforts) == pytest.approx(999e-6 * noise**2, rel=0.15)


def test_every_policy_meets_the_same_starts_and_noise():
    plant = rk.Plant.linear([[0, 1], [1, 0]], [0, 1], x_eq=[5, 0], u_eq=2)
    learned = rk.learn(plant, dt=0.01)
    policies = {
        "learned": learned,
        "one state": lambda x: 2 - learned.K @ (x - [5, 0]),
        "a batch": lambda x: 2 - (x[:, :] - [5, 0]) @ learned.K.T,
    }
    for noise in (None, 0.1):
        options = {"horizon": 1, "rollouts": 3, "d0": 0.3, "disturbance": "white", "noise": noise}
        table = rk.evaluate(plant, policies, **options).table
        assert list(table["cost_mean"]) == pytest.approx([table.loc["learned", "cost_mean"]] * 3)


def test_the_table_has_the_columns_of_a_run_and_the_same_numbers(experiment):
    run = experiment("pde.points=32 enkf=sqrt rollouts=5 pde.horizon=0.3")
    plant = rk.Plant.pde("burgers", points=32)
    robust = rk.learn(plant, method="sqrt", robust="paper")
    table = rk.evaluate(plant, {"robust": robust}, rollouts=5, horizon=0.3, d0=0.1).table
    expected = run.results.cells.iloc[2:3].assign(on_grid=False)
    pd.testing.assert_frame_equal(table.reset_index(drop=True), expected.reset_index(drop=True))


def test_another_plant_is_judged_from_the_controllers_point():
    def tank(level):
        return rk.Plant(
            n_states=1, n_inputs=1, rhs=lambda x, u: u - x + level - 1, x_eq=level, u_eq=1
        )

    controller = rk.learn(tank(10), dt=0.01)
    trial = rk.evaluate(tank(12), controller, horizon=20, initial=[14])
    assert ends(trial) == pytest.approx([10 + 2 / 2**0.5])
    assert trial.table["ratio_mean"].item() == pytest.approx(2 / 2**0.5 / 4)


def test_a_diverged_policy_is_warned_of_and_spoils_no_other_rollout():
    cubic = rk.Plant(n_states=1, n_inputs=1, rhs=lambda x, u: x**3 + u)
    with pytest.warns(rk.RobustEnKFWarning, match="1 of 2 rollouts diverged"):
        trial = rk.evaluate(cubic, rk.learn(cubic), horizon=5, initial=[[0.5], [2]])
    assert trial.rollouts["policy"]["ratio"] == pytest.approx([0, np.inf], abs=0.01)


@pytest.mark.parametrize(
    ("policies", "options", "message"),
    [
        ({}, {}, "some by name"),
        ({"k": 3}, {"horizon": 2}, "must be a function"),
        (lambda x: [1, 2], {"horizon": 2}, r"returned shape \(2,\), but must return \(1,\)"),
        (lambda x: x, {}, "Give `horizon`"),
        (lambda x: x, {"horizon": 2, "rollouts": 0}, "`rollouts` is 0"),
        (rk.learn(SUM, integrate=[0]), {"dt": 2}, "must be called every 1"),
        (rk.learn(rk.Plant.linear(-np.eye(2), [1, 1])), {"horizon": 2}, "is for 2 states"),
    ],
)
def test_bad_arguments_are_named(policies, options, message):
    with pytest.raises(ValueError, match=message):
        rk.evaluate(SUM, policies, **options)


class Counting:
    def __init__(self):
        self.lock, self.count = threading.Lock(), 5

    def reset(self):
        self.count = 0

    def act(self, x):
        self.count += 1
        return [0.01 * self.count]

    __call__ = act


@pytest.mark.parametrize("policy", [Counting(), Counting().act])
def test_rollouts_that_share_a_policy_never_overlap(policy):
    plant = rk.Plant.linear([[-1]], [1])
    trial = rk.evaluate(plant, policy, dt=0.1, horizon=6, initial=np.ones((4, 1)))
    assert trial.rollouts["policy"]["peak_input"] == pytest.approx([0.6] * 4)
