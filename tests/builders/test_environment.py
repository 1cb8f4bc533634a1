"""Plants that can only be reset and stepped."""

import functools
from pathlib import Path
from types import SimpleNamespace

import gymnasium
import numpy as np
import pytest

import robustenkf as rk
from robustenkf.app.results.table import as_text

pytestmark = pytest.mark.filterwarnings("error::robustenkf.RobustEnKFWarning")

DT = 0.05


class Pendulum:
    """Upright. It is read as sin θ, cos θ and a constant, and falls at `edge`."""

    dt = DT
    action_space = gymnasium.spaces.Box(-1, 1, (1,))

    def __init__(self, noise=0.0, edge=0.5, limit=None):
        self.noise, self.edge, self.limit, self.calls = noise, edge, limit, 0

    def reset(self, seed=None):
        self.rng = np.random.default_rng(seed)
        self.x, self.age, self.is_over = self.rng.uniform(-0.05, 0.05, 2), 0, False
        return self.read(), {}

    def move(self, u):
        return self.x + DT * np.array([self.x[1], 9 * np.sin(self.x[0]) + 5 * u])

    def read(self):
        return np.array([np.sin(self.x[0]) + self.rng.normal(0, self.noise), np.cos(self.x[0]), 7])

    def step(self, u):
        assert self.action_space.contains(u) and not self.is_over
        self.x, self.age, self.calls = self.move(float(u[0])), self.age + 1, self.calls + 1
        ends = abs(self.x[0]) > self.edge, self.age == self.limit
        self.is_over = any(ends)
        return self.read(), 0.0, *ends, {}


class Heater:
    """A lag behind a dead time of five steps, with no spaces, no dt and no seed."""

    delay = 5

    def reset(self):
        self.rng = getattr(self, "rng", np.random.default_rng(0))
        self.T, self.waiting = 20, [0] * self.delay
        return self.T, {}

    def step(self, u):
        self.waiting.append(u[0])
        self.T += 0.1 * (20 + 4 * self.waiting.pop(0) - self.T)
        return self.T + self.rng.normal(0, 0.01), 0, False, False, {}


@functools.cache
def learned():
    env = Pendulum(limit=100)
    plant = rk.Plant.from_environment(env, steps=1000)
    return env, plant, rk.learn(plant)


def poles(plant):
    return np.sort(np.linalg.eigvals(plant.linearise().A).real)


@pytest.mark.parametrize(
    ("name", "outputs"),
    [
        ("InvertedPendulum-v5", [0, 1]),
        ("InvertedDoublePendulum-v5", None),
    ],
)
def test_mujocos_pendulums_last_a_whole_episode_in_the_users_own_loop(name, outputs):
    env = gymnasium.make(name)
    controller = rk.learn(rk.Plant.from_environment(env, outputs))
    for seed in range(10):
        (y, _), terminated, truncated = env.reset(seed=seed), False, False
        controller.reset()
        while not (terminated or truncated):
            y, _, terminated, truncated, _ = env.step(controller(y[outputs or slice(None)]))
        assert not terminated


@pytest.mark.parametrize("edge", [0.5, np.inf])
def test_an_unstable_plant_is_learned_within_the_budget_and_left_reset(edge):
    env = Pendulum(edge=edge)
    plant = rk.Plant.from_environment(env, steps=333)
    assert (env.calls, env.age) == (333, 0)
    assert poles(plant) == pytest.approx([1 - 3 * DT, 1 + 3 * DT], abs=1e-3)
    assert plant.x_eq == pytest.approx([0, 1, 7], abs=1e-4)
    assert plant.fit["left_out"] == ["obs1", "obs2"] and plant.fit["held_out_fit"]["obs0"] > 95
    controller = rk.learn(plant)
    assert (env.calls, controller.dt, controller.u_max) == (333, DT, 1)
    assert rk.evaluate(plant, controller, rollouts=1).courses["policy"].times[-1] == 56 * DT


def test_the_random_input_grows_until_it_shows_through_the_noise():
    plant = rk.Plant.from_environment(Pendulum(noise=0.02), outputs=[0])
    model = plant.linearise()
    assert (
        model.C @ np.linalg.solve(np.eye(len(model.A)) - model.A, model.B)
    ).item() == pytest.approx(-5 / 9, rel=0.1)


def test_a_bare_environment_with_dead_time_is_held_at_a_stated_point():
    plant = rk.Plant.from_environment(Heater(), steps=1000, x_eq=30, u_min=0, u_max=5, dt=2)
    assert plant.u_eq == pytest.approx([2.5], abs=0.02) and plant.fit["delays"] == [5]
    controller = rk.learn(plant, integrate=[0])
    trial = rk.evaluate(plant, controller, rollouts=1, d0=0.3, horizon=400)
    course = trial.courses["policy"]
    assert course.field[[0, -1], 0] == pytest.approx([20, 30], abs=0.05)
    assert course.inputs[1, -50:].mean() == pytest.approx(2.5 - 0.3, abs=0.02)


def test_a_trial_runs_the_environment_itself_from_the_same_seeds():
    env, plant, controller = learned()
    before = env.calls
    trial = rk.evaluate(plant, {"learned": controller, "again": controller})
    assert env.calls - before == 2 * 10 * 100 and env.age == 0
    costs = trial.rollouts["learned"]["cost"]
    assert np.array_equal(costs, trial.rollouts["again"]["cost"]) and len(set(costs)) == 10
    assert trial.table["ratio_mean"].max() < 0.01
    assert rk.evaluate(plant, controller, seed=1, rollouts=1).table["cost_mean"].item() != costs[0]


def test_an_episode_that_ends_early_is_lost(monkeypatch):
    env, plant, controller = learned()
    assert rk.evaluate(plant, None).table["diverged"].item() == 10
    with pytest.warns(rk.RobustEnKFWarning, match="2 of 2 rollouts diverged"):
        rk.evaluate(plant, controller, d0=3, rollouts=2)  # which the action space then clips
    monkeypatch.setattr(env, "limit", 50)
    with pytest.warns(rk.RobustEnKFWarning, match="2 of 2 rollouts diverged"):
        rk.evaluate(plant, controller, rollouts=2)


def test_a_longer_sample_repeats_the_action():
    env, plant, _ = learned()
    controller, before = rk.learn(plant, dt=3 * DT), env.calls
    assert rk.evaluate(plant, controller, rollouts=1, horizon=5.1).table["ratio_mean"].item() < 0.1
    assert env.calls - before == 100  # so the last sample is cut short


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"initial": [0, 1, 7]}, "takes no `initial`"),
        ({"push": 0.1}, "takes no `push`"),
        ({"horizon": 6}, "after 100 samples. Set `horizon=5`"),
    ],
)
def test_what_an_environment_cannot_do_is_refused_by_name(arguments, message):
    _, plant, controller = learned()
    with pytest.raises(rk.InputError, match=message):
        rk.evaluate(plant, controller, **arguments)


def altered(**members):
    return type("Altered", (Pendulum,), members)()


@pytest.mark.parametrize(
    ("env", "keywords", "message"),
    [
        (altered(action_space=gymnasium.spaces.Discrete(2)), {}, "needs continuous actions"),
        (altered(read=lambda self: {"angle": 0.0}), {}, "dict.*FlattenObservation"),
        (altered(read=lambda self: (np.ones(3), [0.0])), {}, "tuple.*FlattenObservation"),
        (altered(read=lambda self: [np.nan]), {}, "reset.. returned .* NaN"),
        (altered(read=lambda self: np.ones(1 + self.age)), {}, "from 1 entries to 2"),
        (altered(read=lambda self: [1.0]), {}, "None of the environment's readings moves"),
        (altered(reset=lambda self: np.zeros(2)), {}, r"must return \(observation, info\)"),
        (altered(step=lambda self, u: (self.read(), 0, False, {})), {}, "terminated, truncated"),
        (altered(num_envs=2), {}, "Give a single one"),
        (Pendulum(edge=0), {}, "every episode at its first step"),
        (Pendulum, {}, "must be an object with reset"),
        ("Nowhere-v0", {}, "Gymnasium cannot make Nowhere-v0"),
        (Pendulum(), {"steps": 20}, "`steps=20` is too few.*Raise it to 50"),
        (Pendulum(), {"outputs": [3]}, "`outputs` is .3.*0 to 2"),
        (Pendulum(), {"dt": 0.07}, "no whole multiple"),
        (Pendulum(), {"initial_spread": 1}, "takes no `initial_spread`"),
        (Pendulum(), {"stepz": 1}, "Did you mean steps"),
    ],
)
def test_bad_input_is_named(env, keywords, message):
    with pytest.raises(rk.InputError, match=message):
        rk.Plant.from_environment(env, **{"steps": 100} | keywords)


def test_the_least_budget_works_and_a_step_that_raises_is_blamed():
    assert rk.Plant.from_environment(Pendulum(), steps=50).fit["order"] == 2
    env = altered(move=lambda self, u: Pendulum.move(self, u) * (1 // (self.age < 3)))
    with pytest.raises(rk.InputError, match=r"(?s)test_environment.py, line.*ZeroDivisionError"):
        rk.Plant.from_environment(env)
    assert env.age == 0


@pytest.mark.parametrize(
    ("env", "keywords", "message"),
    [
        (Heater(), {"x_eq": 60, "u_min": 0, "u_max": 5}, "does not rest at `x_eq` = .60"),
        (Heater(), {"u_eq": 3}, r"do not start at an equilibrium.*`x_eq` = .3(2|1\.9)"),
        (Heater(), {}, "taken to have one input"),
        (Heater(), {"input_names": ["heat", "unwired"]}, "effect of input 1 hardly shows"),
        (
            altered(action_space=SimpleNamespace(low=-0.01, high=0.01, contains=len)),
            {},
            "still ended early",
        ),
    ],
)
def test_what_the_experiment_left_in_doubt_is_warned_of(env, keywords, message):
    with pytest.warns(rk.RobustEnKFWarning, match=message):
        rk.Plant.from_environment(env, steps=400, **keywords)


def test_the_command_line_takes_an_id_or_a_file(experiment):
    run = "pde=environment pde.steps=200 pde.horizon=2 rollouts=2"
    Path("rig.py").write_text(
        "import gymnasium\nenv = gymnasium.make('InvertedPendulum-v5')\noutputs = [0, 1]\n"
    )
    named = experiment(f"{run} pde.id=InvertedPendulum-v5 pde.outputs=[0,1]", "named")
    filed = experiment(f"{run} pde.path=rig.py", "filed")
    assert named.results.cells.equals(filed.results.cells)
    assert list(named.results.headline["diverged"]) == [2, 0, 0]
    assert as_text(named).startswith("InvertedPendulum-v5") and "for 200 steps" in as_text(named)
    assert rk.load_controller("filed")([0, 0.01]).shape == (1,)
    with pytest.raises(rk.InputError, match=r"needs either pde\.id"):
        experiment(run)


def test_a_dead_time_that_outlasts_the_first_episodes_is_found():
    env = Heater()
    env.delay = 25
    plant = rk.Plant.from_environment(env, x_eq=22, u_min=0, u_max=1)
    assert plant.fit["order"] == 26 and poles(plant)[-1] == pytest.approx(0.9, abs=0.005)
    trial = rk.evaluate(plant, rk.learn(plant, integrate=[0]), rollouts=1, horizon=600)
    assert trial.table["ratio_mean"].item() < 0.05


def test_a_longer_dt_holds_each_input_within_the_same_budget():
    env = Pendulum(limit=101)
    names = ["sine", "cosine", "seven"]
    plant = rk.Plant.from_environment(env, [0], steps=1000, dt=2 * DT, state_names=names)
    assert env.calls <= 1000 and list(plant.fit["held_out_fit"]) == ["sine"]
    assert poles(plant)[-2:] == pytest.approx([(1 - 3 * DT) ** 2, (1 + 3 * DT) ** 2], rel=0.01)
    assert rk.evaluate(plant, rk.learn(plant), rollouts=3).table["ratio_mean"].item() < 0.1


def test_a_model_that_cannot_forecast_is_warned_of():
    class Fickle(Heater):
        calls = 0

        def step(self, u):  # near the end, the heater is wired the other way round
            self.calls += 1
            return super().step(u if self.calls < 1350 else 1 - u)

    with pytest.warns(rk.RobustEnKFWarning) as caught:
        rk.Plant.from_environment(Fickle(), x_eq=22, u_min=0, u_max=1, steps=1500)
    assert any("no better than chance" in str(warning.message) for warning in caught)
