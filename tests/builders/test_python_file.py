import runpy
from pathlib import Path

import numpy as np
import pytest

import robustenkf
from robustenkf.errors import InputError

HEAD = "import numpy as np\nn_states, n_inputs = 2, 1\ndef rhs(x, u):\n"
PENDULUM = "    return np.stack([x[:, 1], np.sin(x[:, 0]) + (2 + x[:, 0]) * u[:, 0]], axis=1)\n"
RUN = "pde=python pde.path=plant.py enkf=sqrt rollouts=3 pde.dt=0.01 pde.horizon=5 robust.r=0.02"


def load(source):
    Path("plant.py").write_text(source)
    return robustenkf.Plant.load("plant.py")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("n_states = 2\n", "does not define n_inputs"),
        ("n_states, n_inputs, rhs = 2.5, 1, abs\n", "n_states is 2.5"),
        ("n_states, n_inputs, rhs = 2, 1, 3\n", "rhs must be a function"),
        ("x = 1\ny = 1 / 0\n", r"line 2:\s+y = 1 / 0\s+ZeroDivisionError"),
        ("def rhs(:\n", "(?s)line 1.*SyntaxError"),
        ("import sys\nsys.exit(3)\n", "(?s)line 2.*SystemExit"),
        (HEAD + "    return x + missing\n", r"line 4:\s+return x \+ missing\s+NameError"),
        (HEAD + "    pass\n", "must return a real array"),
        (HEAD + "    return np.log(x) + u\n", "NaN or an infinity"),
        (HEAD + "    return x - 0.3 * np.sign(x) + u\n", "no finite derivative at the operating"),
        (
            HEAD + "    return (x[:, :] + u).T\n",
            r"returned shape \(2, 7\), but must return \(7, 2\)",
        ),
        (HEAD + "    return x - x[:, 0].mean() + u\n", "mixes the rows"),
        (HEAD + "    return 1 + x**2 + 0 * u\n", "not an equilibrium.*x. by 1, x. by 1"),
        (HEAD.replace("rhs", "step") + "    return x + u\n", "step.x, u. and its dt"),
        (HEAD + "    return x * np.random.rand() + u\n", "two answers"),
        (HEAD + PENDULUM + "def initial_states(rng, count): return [0, 1]\n", "shape \\(2,\\)"),
        (HEAD + PENDULUM + "u_min, u_max = 1, -1\n", "u_min must be below u_max"),
        (HEAD + PENDULUM + "x_eq = [0, 0, 0]\n", "x_eq has 3 entries"),
        (HEAD + PENDULUM + "state_names = ['a']\n", "state_names has 1 entries"),
    ],
)
def test_a_broken_contract_is_named(source, message):
    with pytest.raises(InputError, match=message):
        load(source)


def test_a_missing_file_is_named():
    with pytest.raises(InputError, match=r"nowhere\.py does not exist"):
        robustenkf.Plant.load("nowhere.py")


def test_a_state_dependent_b_is_followed_through_simulator_calls(experiment):
    plant = load(HEAD + PENDULUM)
    run = experiment(f"{RUN} controller.known_b=false robust.known_b=false lambda=0")
    with pytest.raises(InputError, match="simulator=rhs"):
        robustenkf.load_controller(run.folder)
    controller, x = robustenkf.load_controller(run.folder, plant=plant), np.array([0.5, 0.1])
    assert controller(x) == pytest.approx(-(2 + x[0]) / 2 * controller.K @ x)
    assert robustenkf.load_controller(run.folder, runpy.run_path("plant.py")["rhs"])(
        x
    ) == controller(x)


@pytest.mark.parametrize("effect", ["u**3 + u", "np.clip(u, -5, 5)"])
def test_only_following_b_needs_a_plant_that_is_affine_in_u(effect):
    plant = load(HEAD + f"    return x * [1, -1] + {effect}\n")
    linear = robustenkf.Plant.linear(np.diag([1, -1]), [1, 1])
    assert robustenkf.learn(plant).K == pytest.approx(robustenkf.learn(linear).K)
    with pytest.raises(InputError, match="not affine in u"):
        robustenkf.learn(plant, known_b=False)


@pytest.mark.parametrize("edited", ["plant.py", "constants.py", "mass.txt"])
def test_an_edit_never_brings_back_a_cached_result(experiment, edited):
    Path("constants.py").write_text("GAIN = 1\n")
    Path("mass.txt").write_text("1")
    Path("plant.py").write_text(
        "from constants import GAIN\n"
        "n_states = n_inputs = 2\n"
        "MASS = int(open('mass.txt').read())\n"
        "def rhs(x, u): return 1 * x + u * GAIN / MASS\n"
    )
    before = experiment(RUN).results.headline["cost_mean"]
    assert experiment(RUN).record["cache"]["cell"] == {"reused": 3, "computed": 0}
    Path(edited).write_text(Path(edited).read_text().replace("1", "2"))
    after = experiment(RUN)
    assert after.record["cache"]["cell"] == {"reused": 0, "computed": 3}
    assert after.results.headline["cost_mean"]["optimal"] != before["optimal"]
