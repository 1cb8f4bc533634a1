"""Trials of compiled functions, against the NumPy loop and against exact solutions."""

import copy
import math
import pickle
import sys
import tracemalloc

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import robustenkf as rk
from robustenkf.evaluation import engines
from robustenkf.evaluation.plain import PlainLoop
from robustenkf.evaluation.rollouts import roll_out
from robustenkf.evaluation.setup import set_up
from robustenkf.plant import spec_of
from robustenkf.systems import compiling

pytestmark = pytest.mark.filterwarnings("ignore::robustenkf.RobustEnKFWarning")
LONG = {"rollouts": 40, "horizon": 2.0}  # two groups, of which the second is padded


def cart_pole(x, u):
    s, c = np.sin(x[..., 2]), np.cos(x[..., 2])
    push = (u[..., 0] + 0.05 * x[..., 3] ** 2 * s) / 1.1
    turn = (9.81 * s - c * push) / (0.5 * (4 / 3 - 0.1 * c * c / 1.1))
    return np.stack([x[..., 1], push - 0.05 * turn * c / 1.1, x[..., 3], turn], axis=-1)


def camera(x):
    return [x[0], x[0] + math.sin(x[2])]


def both(**keywords):
    """A plant that is compiled, and its twin that is not."""
    usual = {"n_states": 4, "n_inputs": 1, "dt": 0.02, "u_min": -6, "u_max": 6}
    return (rk.Plant(**usual | keywords, compile=switch) for switch in (True, False))


def assert_alike(trial, reference, rtol=2e-4):
    for name, metrics in reference.rollouts.items():
        for metric, values in metrics.items():
            np.testing.assert_allclose(trial.rollouts[name][metric], values, rtol, err_msg=metric)
        for part in ("field", "states", "inputs", "norm_mean"):
            ours, theirs = (getattr(t.courses[name], part) for t in (trial, reference))
            np.testing.assert_allclose(ours, theirs, rtol, atol=rtol, err_msg=part)


@pytest.fixture(autouse=True)
def short_trials_too(monkeypatch):
    monkeypatch.setattr(compiling, "_COMPILING", 500)


@pytest.fixture
def no_numpy_loop(monkeypatch):
    """Call it, and from then on only machine code can advance a rollout."""
    return lambda: monkeypatch.setattr(PlainLoop, "__call__", None)


@pytest.mark.parametrize(
    ("described", "learned", "tried"),
    [
        ({}, {"robust": "paper", "bound": 1}, {"d0": 0.5, "disturbance": "sinusoid"}),
        (
            {},
            {"robust": "integral", "bound": 1, "integrate": [0]},
            {"d0": 2, "push": [0.1, 0, 0, 0]},
        ),
        ({}, {"delay": 2, "robust": "matched", "bound": 1}, {"delay": 3, "noise": 0.01}),
        ({}, {"sensors": [0, 2], "integrate": [0]}, {"d0": 0.1, "disturbance": "white"}),
        ({"measurement": camera, "output": camera}, {"q": [1, 3], "delay": 1}, {}),
        (
            {"rhs": None, "step": lambda x, u: x + 0.02 * cart_pole(x, u)},
            {"dt": 0.04},
            {"horizon": 4},
        ),
    ],
)
def test_the_compiled_loop_is_the_numpy_loop(described, learned, tried, no_numpy_loop):
    plant, twin = both(**{"rhs": cart_pole} | described)
    policies = {"learned": rk.learn(plant, **learned), "none": None}
    reference = rk.evaluate(twin, policies, **LONG | tried)
    no_numpy_loop()
    trial = rk.evaluate(plant, policies, **LONG | tried)
    assert set(trial.compilation.values()) == {"compiled"}
    assert "Compiled: " in repr(trial) and "since that is switched off" in repr(reference)
    assert_alike(trial, reference, 2e-3)


def test_a_plant_whose_point_is_another(no_numpy_loop):
    controller = rk.learn(
        rk.Plant(n_states=4, n_inputs=1, rhs=cart_pole, x_eq=[1, 0, 0, 0], dt=0.02)
    )
    plant, twin = both(rhs=cart_pole)
    reference = rk.evaluate(twin, controller, **LONG)
    no_numpy_loop()
    assert_alike(rk.evaluate(plant, controller, **LONG), reference)


def test_substeps_keep_the_tolerance(no_numpy_loop):
    def duffing(x, u):
        return [x[1], u[0] - x[0] - 2 * x[1] - 100 * x[0] ** 3]

    no_numpy_loop()
    plant = rk.Plant(n_states=2, n_inputs=1, rhs=duffing)
    initial = np.outer(np.linspace(3, 0.1, 1000), [1, 0])
    course = rk.evaluate(plant, {"": None}, initial=initial, dt=0.25, horizon=1.5).courses[""]
    exact = solve_ivp(
        lambda _, x: duffing(x, [0]), (0, 1.5), initial[0], t_eval=course.times, rtol=1e-12
    ).y.T
    np.testing.assert_allclose(course.field, exact, atol=1e-4 * abs(exact).max())


def test_a_blow_up_leaves_the_other_lanes_alone(no_numpy_loop):
    no_numpy_loop()
    plant, x0 = rk.Plant(n_states=1, n_inputs=1, rhs=lambda x, u: x * x + u), np.linspace(-1, 2, 41)
    trial = rk.evaluate(plant, {"": None}, initial=x0[:, None], dt=0.01, horizon=1)
    exact = np.where(x0 < 1, 1 / (1 - x0), np.inf)
    np.testing.assert_allclose(trial.rollouts[""]["ratio"], exact, rtol=1e-5)


def test_a_state_that_the_function_refuses_is_reported_with_its_error():
    def tank(x, u):
        return [u[0] - math.sqrt(x[0])]

    plant = rk.Plant(n_states=1, n_inputs=1, rhs=tank, x_eq=1, u_eq=1)
    initial = np.linspace(0.2, 9, 40)[:, None]
    with pytest.warns(rk.RobustEnKFWarning, match=r"(?s)returned a NaN.*math\.sqrt"):
        trial = rk.evaluate(plant, {"": None}, initial=initial, d0=[-1.1], dt=0.02, horizon=2)
    assert trial.compilation == {"rhs": "compiled"}
    root = np.sqrt(initial[:, 0])
    is_empty = 2 * (root - 0.1 * np.log(1 + root / 0.1)) < 2  # the time that it takes to drain
    np.testing.assert_array_equal(np.isinf(trial.rollouts[""]["ratio"]), is_empty)


def test_progress_adds_up_when_a_trial_starts_again_in_numpy():
    tank = {"rhs": lambda x, u: [u[0] - math.sqrt(x[0])], "x_eq": 1, "u_eq": 1}
    plant, shares = rk.Plant(n_states=1, n_inputs=1, dt=0.02, **tank), []
    initial = np.linspace(0.2, 9, 40)[:, None]
    trial = rk.evaluate(
        plant, {"": None}, initial=initial, d0=[-1.1], horizon=2, progress=shares.append
    )
    assert trial.compilation == {"rhs": "compiled"} and trial.table["diverged"].item()
    assert sum(shares) == pytest.approx(40)


def test_a_stiff_plant_and_a_users_policy_get_the_compiled_function(monkeypatch):
    def motor(x, u):
        return [x[1], 10 * x[2] - x[1] - 5 * np.sin(x[0]), 1e6 * (u[0] - x[2] - 0.1 * x[1])]

    for keywords in ({"rhs": cart_pole}, {"rhs": motor, "n_states": 3}):
        plant, twin = both(**keywords)
        gain = rk.learn(plant).K
        tried = {"policies": lambda x, gain=gain: -gain @ x, "rollouts": 35, "horizon": 2}
        trial = rk.evaluate(plant, **tried)
        assert trial.compilation == {"rhs": "compiled"}
        assert_alike(trial, rk.evaluate(twin, **tried))


def test_the_numbers_do_not_depend_on_the_threads(no_numpy_loop):
    no_numpy_loop()
    plant, _ = both(rhs=cart_pole)
    setup = set_up(spec := spec_of(plant), {"": rk.learn(plant)._law}, rollouts=100, horizon=2)
    with compiling.Compilation(True):
        one, two = (
            roll_out(setup.scenarios[""], spec.system, setup.policies[""], threads=n)
            for n in (1, 2)
        )
    np.testing.assert_equal(one.metrics, two.metrics)


def decay():
    names = {"rate": 1.0}
    exec("def rhs(x, u): return u - rate * x", names)
    return rk.Plant(n_states=1, n_inputs=1, rhs=names["rhs"], dt=0.02), names


def test_each_trial_sees_the_present_globals():
    plant, names = decay()
    for names["rate"] in (1.0, 2.0):
        trial = rk.evaluate(plant, {"": None}, **LONG)
        assert trial.compilation == {"rhs": "compiled"}
        np.testing.assert_allclose(trial.rollouts[""]["ratio"], np.exp(-2 * names["rate"]), 1e-5)


def test_a_global_that_changes_within_a_trial_is_followed():
    plant, names = decay()

    class Switching:
        samples = 0

        def __call__(self, x):
            self.samples += 1
            names["rate"] = 3.0 if self.samples > 50 else 1.0
            return 0.0

    trial = rk.evaluate(plant, Switching(), rollouts=40, horizon=2.0)
    np.testing.assert_allclose(trial.rollouts["policy"]["ratio"], np.exp(-1 - 3), 1e-4)
    assert "changed while it ran" in repr(trial)


def test_the_compiled_loop_starts_again_in_numpy_if_a_global_changes(monkeypatch):
    plant, names = decay()
    monkeypatch.setattr(engines, "_FRAMES", 1)  # a stretch of one sample
    trial = rk.evaluate(
        plant, {"": None}, rollouts=10, horizon=4, progress=lambda _: names.update(rate=2.0)
    )
    np.testing.assert_allclose(trial.rollouts[""]["ratio"], np.exp(-2 * 4), 1e-4)


def test_a_function_with_effects_is_called_every_time():
    calls = []

    def step(x, u):
        calls.append(1)
        return [0.9 * x[0] + u[0]]

    plant = rk.Plant(n_states=1, n_inputs=1, step=step, dt=0.02)
    calls.clear()
    trial = rk.evaluate(plant, {"": None}, **LONG)
    assert len(calls) >= 40 * 100
    assert "Not compiled: step, since it changes a list" in repr(trial)


def test_a_copy_that_is_wrong_only_where_the_rollouts_go_is_dropped():
    def rhs(x, u):  # NumPy adds truth values as `or` does
        return u + x * (1.0 - 0.5 * ((x > 2) * (x > 1) + (x > 3)))

    plant, twin = both(rhs=rhs, n_states=1)
    tried = {"policies": {"": None}, "initial": np.full((40, 1), 1.0), "horizon": 2}
    trial = rk.evaluate(plant, **tried)
    assert "gave another answer at x = " in trial.compilation["rhs"]
    assert_alike(trial, rk.evaluate(twin, **tried), 0)


def test_a_short_trial_and_a_noisy_step_say_why_they_are_not_compiled():
    short = rk.evaluate(decay()[0], {"": None}, rollouts=2, horizon=0.1)
    assert "too few samples" in short.compilation["rhs"]
    noisy = rk.Plant(n_states=1, n_inputs=1, step=lambda x, u, rng: u + rng.normal(), dt=0.02)
    assert rk.evaluate(noisy, {"": None}, **LONG).compilation == {"step": "it is noisy"}


def test_without_llvm_the_function_itself_runs(monkeypatch):
    monkeypatch.setitem(sys.modules, "robustenkf.recording.machine", None)
    trial = rk.evaluate(decay()[0], {"": None}, **LONG)
    assert "llvmlite cannot be loaded" in trial.compilation["rhs"]
    np.testing.assert_allclose(trial.rollouts[""]["ratio"], np.exp(-2), 1e-4)


def test_a_plant_files_own_compile_is_not_the_switch(tmp_path):
    text = "n_states = n_inputs = 1\ncompile = 'yes'\ndef rhs(x, u): return u - x"
    (file := tmp_path / "plant.py").write_text(text)
    trials = (
        rk.evaluate(rk.Plant.load(file, **switch), {"": None}, dt=0.02, **LONG)
        for switch in ({}, {"compile": False})
    )
    assert [trial.compilation["rhs"] == "compiled" for trial in trials] == [True, False]


@pytest.mark.parametrize("keywords", [{"method": "sqrt"}, {"simulator": "dmdc", "duration": 2}])
def test_learning_from_a_compiled_function(keywords, monkeypatch):
    plant, twin = both(rhs=lambda x, u: [x[1], u[0] - math.sin(x[0]) - x[1]], n_states=2)
    calls, original = [], type(spec_of(plant).system.function)._call
    counted = lambda self, *arrays: calls.append(len(arrays[0])) or original(self, *arrays)  # noqa: E731
    monkeypatch.setattr(type(spec_of(plant).system.function), "_call", counted)
    gain, compiled = rk.learn(plant, **keywords).K, sum(calls)
    np.testing.assert_allclose(gain, rk.learn(twin, **keywords).K, rtol=1e-4)
    assert compiled < sum(calls) / 4


def test_memory_does_not_grow_with_the_horizon():
    plant, _ = both(rhs=cart_pole)
    controller, peaks = rk.learn(plant), []
    for horizon in (60, 60, 1200):  # the first one compiles
        tracemalloc.start()
        rk.evaluate(plant, controller, rollouts=8, horizon=horizon)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


@pytest.mark.parametrize(
    "keywords",
    [
        {"robust": "paper", "bound": 1},
        {"robust": "integral", "bound": 1, "integrate": [0], "sensors": [0, 2], "delay": 2},
    ],
)
def test_a_controller_on_floats_is_that_on_arrays(keywords):
    controller = rk.learn(next(both(rhs=cart_pole)), **keywords)
    assert controller._single is not None
    batched = pickle.loads(pickle.dumps(controller))
    readings = 0.3 * np.random.default_rng(0).standard_normal((60, len(controller._law.y_eq)))
    for k, y in enumerate(readings):
        if k == 20:
            controller = pickle.loads(pickle.dumps(copy.deepcopy(controller)))
            with pytest.raises(rk.InputError, match="NaN"):
                controller(y * np.nan)
        if k == 40:
            controller.u_max = batched.u_max = np.array([0.5])
        setpoint = [0.1, 0, 0, 0] if k % 7 == 3 else None  # which goes the way of a batch
        u = controller(y.tolist() if k % 2 else y, setpoint)
        np.testing.assert_allclose(u, batched(y[None], setpoint)[0], rtol=1e-9, atol=1e-12)
