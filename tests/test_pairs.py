"""Any two features either control the plant together, or are refused by name."""

import ctypes
import functools
import itertools
import shutil
import subprocess

import numpy as np
import pytest
import scipy.io

import robustenkf as rk

pytestmark = pytest.mark.filterwarnings("ignore::robustenkf.RobustEnKFWarning")

DT, HORIZON = 0.2, 10
X_EQ, U_EQ = np.array([0.5, 0.0]), np.sin(0.5) / 1.05
SETTLED = 0.1  # of the distance to go. Without control, every plant is left with over 0.3


def pendulum(x, u):
    """Its b(x) varies, and its operating point is not zero."""
    return np.array([x[1], -np.sin(x[0]) - 0.05 * x[1] + (1 + 0.2 * x[0] ** 2) * u[0]])


def step(x, u):
    return x + DT * pendulum(x + DT / 2 * pendulum(x, u), u)


def noisy_step(x, u, rng):
    return step(x, u) + 1e-4 * rng.standard_normal(2)


class Rig:
    dt = DT

    def reset(self, seed=None):
        self.rng = np.random.default_rng(seed)
        self.x = X_EQ + np.array([self.rng.choice([-0.1, 0.1]), 0])
        return self.x[:1], {}

    def step(self, u):
        self.x = step(self.x, u)
        return self.x[:1] + 1e-4 * self.rng.standard_normal(1), 0.0, False, False, {}


def from_log(**keywords):
    inputs = U_EQ + 0.02 * np.random.default_rng(0).standard_normal((300, 1))
    y = [(rig := Rig()).reset(0)[0], *(rig.step(u)[0] for u in inputs[:-1])]
    log = {"y": np.ravel(y), "u": inputs[:, 0]}
    return rk.Plant.from_log(log, inputs=["u"], outputs=["y"], sample_time=DT, **keywords)


POINT = {"x_eq": 0.5, "u_eq": U_EQ}
FUNCTION = {"n_states": 2, "n_inputs": 1, "x_eq": X_EQ, "u_eq": U_EQ, "dt": DT}
KINDS = {
    "function": functools.partial(rk.Plant, rhs=pendulum, **FUNCTION),
    "noisy": functools.partial(rk.Plant, step=noisy_step, **FUNCTION),
    "log": functools.partial(from_log, **POINT),
    "environment": functools.partial(
        rk.Plant.from_environment, Rig(), steps=400, u_min=0.0, u_max=0.9, **POINT
    ),
    "equation": functools.partial(
        rk.Plant.equation, "0.3*z_xx + z", left="z_x = u", right="z = 0", points=12, dt=DT / 2
    ),
}
OF_PLANT = {
    "measurement": {"measurement": lambda x: [3 * x[0] + 1, x[1] + x[1] ** 2]},
    "state_max": {"state_max": 2.0},
    "u_max": {"u_max": 0.7},
    "uncompiled": {"compile": False},
}
OF_LEARN = {
    "delay": {"delay": 2},
    "ensemble": {"estimator": "ensemble", "noise": 1e-3},
    "tuned": {"method": "tuned", "training_rollouts": 3, "lookahead": 4},
    "mpc": {"method": "mpc", "knots": 2, "lookahead": 2},
    "workers": {"workers": 2},
    "robust": {"robust": "integral", "bound": 0.05},
    "integrate": {"integrate": [0]},
    "sensors": {"sensors": [0, 1], "noise": 1e-3},
    "dmdc": {"simulator": "dmdc", "amplitude": 0.03, "duration": 5},
    "sqrt": {"method": "sqrt"},
    "known_b": {"known_b": False},
}
OLDER = {"u_max", "robust", "integrate", "sensors", "dmdc", "sqrt", "known_b"}
FEATURES = [*KINDS, *OF_PLANT, *OF_LEARN]

# What the error must say, of every pair that is refused.
REFUSED = {
    ("noisy", "ensemble"): "ensemble.*`noisy`.*without its noise",
    ("noisy", "tuned"): "tuned.*`noisy`.*Leave one out",
    ("noisy", "mpc"): "mpc.*`noisy`.*without its noise",
    ("noisy", "dmdc"): 'dmdc.*`noisy`.*simulator="full"',
    ("noisy", "sqrt"): "sqrt.*discrete.*subspace",
    ("noisy", "known_b"): "known_b.*continuous-time.*Leave it out",
    ("log", "measurement"): "`outputs` takes no `measurement`.*Leave it out",
    ("environment", "measurement"): "environment takes no `measurement`.*Leave it out",
    **{
        (kind, feature): message
        for kind in ("log", "environment")
        for feature, message in {
            "ensemble": 'ensemble.*known by its outputs.*estimator="fixed"',
            "tuned": "tuned.*known by its outputs.*Leave it out",
            "mpc": "mpc.*known by its outputs.*Leave it out",
            "sqrt": "sqrt.*discrete.*subspace",
        }.items()
    },
    ("delay", "tuned"): "tuned.*delay.*Leave one out",
    ("delay", "known_b"): "known_b.*delay.*Leave one of them out",
    ("ensemble", "tuned"): "tuned.*ensemble.*Leave one out",
    ("tuned", "integrate"): "tuned.*`integrate`.*Leave one out",
    ("tuned", "known_b"): "tuned.*known_b.*Leave one out",
    ("mpc", "known_b"): "known_b.*no planner.*Leave it out",
    **{("tuned", use): "tuned law.*`setpoint` or `reference`.*mpc" for use in ("follow", "hold")},
    **{("known_b", use): r"b\(x\).*`setpoint` or `reference`.*mpc" for use in ("follow", "hold")},
    ("ensemble", "in_c"): 'in C.*ensemble.*estimator="fixed"',
    ("mpc", "in_c"): "in C.*planner.*without `method",
    ("known_b", "in_c"): r"in C.*b\(x\).*known_b=True",
}
# And the warning, of those in which one has no effect.
UNUSED = {
    ("measurement", "sensors"): "not the plant's `measurement`",
    ("state_max", "tuned"): "without a planner ignores `state_min`.*mpc",
    ("noisy", "state_max"): "without a planner ignores `state_min`.*weigh",
    **{
        (kind, feature): message
        for kind in ("log", "environment")
        for feature, message in {
            "state_max": "without a planner ignores `state_min`.*weigh",
            "workers": "`workers` has no effect",
            "dmdc": 'dmdc"` has no effect',
            "known_b": "known_b=False` has no effect",
        }.items()
    },
    ("equation", "workers"): "`workers` has no effect",
    ("dmdc", "known_b"): "known_b=False` has no effect",
}


@functools.cache
def plant_with(kind, *features):
    return KINDS[kind](**{k: v for feature in features for k, v in OF_PLANT[feature].items()})


def learned(*features):
    """The plant and its controller."""
    kind = next((feature for feature in features if feature in KINDS), "function")
    plant, keywords = plant_with(kind, *(f for f in features if f in OF_PLANT)), {}
    for feature in features:
        own = dict(OF_LEARN.get(feature, {}))
        if "method" in own and "method" in keywords:
            own["terminal"] = own.pop("method")
        keywords |= own
    if "measurement" in features:
        keywords["noise"] = 1e-3
    if "sensors" in features and len(plant.x_eq) == 1:
        keywords["sensors"] = [0]
    if "dmdc" in features and kind == "equation":
        keywords["rank"] = 3  # its other modes die out within a sample
    return plant, rk.learn(plant, r=0.3, **keywords)


def assert_settles(plant, controller, **keywords):
    trial = rk.evaluate(plant, controller, horizon=HORIZON, rollouts=1, **keywords)
    assert trial.table["ratio_mean"].item() < SETTLED


def answers(controller, **keywords):
    """To some readings near the operating point."""
    y_eq = controller._law.y_eq
    readings = y_eq + 0.02 * np.random.default_rng(0).standard_normal((4, len(y_eq)))
    controller.reset()
    return readings, np.array([controller(y, **keywords) for y in readings])


def target_of(plant):
    """Another equilibrium."""
    if plant.grid is not None:
        return 0.1 * np.sin((1 - plant.grid) / 0.3**0.5)
    return plant.x_eq + 0.1 * np.eye(len(plant.x_eq))[0]


def reload(plant, controller):
    controller.save("law.npz")
    loaded = rk.load_controller("law.npz", plant=plant)
    np.testing.assert_allclose(answers(loaded)[1], answers(controller)[1], atol=1e-9)


def follow(plant, controller):
    assert_settles(plant, controller.follow(lambda t: target_of(plant) if t > 1 else plant.x_eq))


def hold(plant, controller):
    """A set-point gives the inputs of a constant reference, to within the latter's own model."""
    held = answers(controller, setpoint=target_of(plant))[1]
    np.testing.assert_allclose(held, answers(controller.follow(target_of(plant)))[1], atol=0.02)


def in_c(plant, controller):
    controller.export("pitch.c", name="pitch")
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    library = f"./pitch_{next(LIBRARIES)}.so"  # a name that has been loaded is not read again
    subprocess.run(["cc", "-std=c99", "-shared", "-fPIC", "pitch.c", "-o", library], check=True)
    (pitch := ctypes.CDLL(library)).pitch_reset()
    for y, expected in zip(*answers(controller), strict=True):
        pitch.pitch_step(y.ctypes, (u := np.zeros(1)).ctypes)
        np.testing.assert_allclose(u, expected, atol=1e-10)


def linear_parts(plant, controller):
    """The MATLAB file and python-control's system are one law, which steadies `linearise()`."""
    controller.export("law.mat")
    law, model = controller.to_statespace(), plant.linearise()
    np.testing.assert_array_equal(scipy.io.loadmat("law.mat")["Dc"], law.D)
    model = model if model.dt else model.to_discrete(controller.dt)
    C = model.C if controller.sensors is None else model.C[controller.sensors]
    if not controller.delay:
        A = np.block([[model.A + model.B @ law.D @ C, model.B @ law.C], [law.B @ C, law.A]])
        assert abs(np.linalg.eigvals(A)).max() < 1


LIBRARIES = itertools.count()
USES = {use.__name__: use for use in (reload, follow, hold, in_c, linear_parts)}
PAIRS = [
    pair
    for pair in itertools.combinations(FEATURES[1:], 2)  # the first is the default
    if pair[1] not in KINDS
    and pair != ("tuned", "mpc")
    and (pair in UNUSED or not OLDER.issuperset(pair))
]


def test_the_tables_name_only_pairs_that_are_tried():
    assert {*REFUSED, *UNUSED} <= {*PAIRS, *itertools.product(FEATURES, USES)}


@pytest.mark.parametrize("pair", PAIRS, ids="+".join)
def test_two_features_control_the_plant_or_are_refused(pair):
    if pair in REFUSED:
        with pytest.raises(rk.InputError, match=REFUSED[pair]):
            learned(*pair)
        return
    if pair in UNUSED:
        with pytest.warns(rk.RobustEnKFWarning, match=UNUSED[pair]):
            plant, controller = learned(*pair)
    else:
        plant, controller = learned(*pair)
    assert_settles(plant, controller, workers=2 if "workers" in pair else None)
    reload(plant, controller)


@pytest.mark.parametrize("feature", FEATURES)
def test_every_use_of_a_controller_works_or_is_refused(feature):
    plant, controller = learned(feature)
    for name, use in USES.items():
        if (feature, name) in REFUSED:
            with pytest.raises(rk.InputError, match=REFUSED[feature, name]):
                use(plant, controller)
        else:
            use(plant, controller)


def test_a_tuned_law_of_fewer_readings_than_states_refuses_a_setpoint():
    controller = rk.learn(plant_with("function"), sensors=[1], **OF_LEARN["tuned"])
    with pytest.raises(rk.InputError, match=REFUSED["tuned", "hold"]):
        controller([0.0], setpoint=X_EQ)


@pytest.mark.parametrize("kind", KINDS)
def test_no_plant_settles_by_itself(kind):
    trial = rk.evaluate(plant_with(kind), {"none": None}, horizon=HORIZON, dt=DT, rollouts=1)
    assert trial.table["ratio_mean"].item() > 3 * SETTLED
