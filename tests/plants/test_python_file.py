from pathlib import Path

import numpy as np
import pytest
import scipy.integrate

import robustenkf
from robustenkf.errors import InputError
from robustenkf.plants.python_file import load_python_plant

HEAD = "import numpy as np\nn_states, n_inputs = 2, 1\ndef rhs(x, u):\n"
PENDULUM = "    return np.stack([x[:, 1], np.sin(x[:, 0]) + (2 + x[:, 0]) * u[:, 0]], axis=1)\n"
RUN = "pde=python pde.path=plant.py enkf=sqrt rollouts=3 pde.dt=0.01 pde.horizon=5 robust.r=0.02"


def load(source):
    Path("plant.py").write_text(source)
    return load_python_plant(Path("plant.py"), 0.1)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("n_states = 2\n", "does not define n_inputs or rhs"),
        ("n_states, n_inputs, rhs = 2.5, 1, abs\n", "n_states is 2.5"),
        ("n_states, n_inputs, rhs = 2, 1, 3\n", "rhs must be a function"),
        ("x = 1\ny = 1 / 0\n", r"line 2:\s+y = 1 / 0\s+ZeroDivisionError"),
        ("def rhs(:\n", "(?s)line 1.*SyntaxError"),
        ("import sys\nsys.exit(3)\n", "(?s)line 2.*SystemExit"),
        (HEAD + "    return x + missing\n", r"line 4:\s+return x \+ missing\s+NameError"),
        (HEAD + "    return (x + u).T\n", r"returned shape \(2, 7\), but must return \(7, 2\)"),
        (HEAD + "    pass\n", "must return a real array"),
        (HEAD + "    return np.log(x) + u\n", "NaN or an infinity"),
        (HEAD + "    return x + u**2\n", "not affine in u"),
        (HEAD + "    return x + np.clip(u, -5, 5)\n", "not affine in u"),
        (HEAD + "    return x + u + 1\n", "not an equilibrium"),
        (HEAD + "    return x - 0.3 * np.sign(x) + u\n", "no finite slope at the origin"),
        (HEAD + "    return x - x.mean() + u\n", "mixes the rows"),
        (HEAD + "    return x * np.random.rand() + u\n", "two answers"),
        (
            HEAD + PENDULUM + "def initial_states(rng, count): return np.zeros((count, 2))\n",
            "away from the origin",
        ),
    ],
)
def test_a_broken_contract_is_named(source, message):
    with pytest.raises(InputError, match=message):
        load(source)


def test_a_missing_file_is_named():
    with pytest.raises(InputError, match=r"nowhere\.py does not exist"):
        load_python_plant(Path("nowhere.py"), 0.1)


def test_the_stepper_agrees_with_an_ode_solver():
    system, x, u = load(HEAD + PENDULUM).system, np.array([[0.5, -0.2]]), np.array([[0.3]])
    solved = scipy.integrate.solve_ivp(
        lambda t, x: system.rhs(x[None], u)[0], (0, 0.02), x[0], rtol=1e-12, atol=1e-14
    )
    assert system.stepper(0.02)(x, u)[0] == pytest.approx(solved.y[:, -1], abs=1e-10)


def test_the_stepper_has_fourth_order():
    system, ends = load(HEAD + PENDULUM).system, []
    for steps in (20, 40, 80):
        step, x = system.stepper(1 / steps), np.array([[0.5, -0.2]])
        for _ in range(steps):
            x = step(x, np.array([[0.3]]))
        ends.append(x)
    coarse, fine = np.linalg.norm(np.diff(ends, axis=0), axis=(1, 2))
    assert np.log2(coarse / fine) == pytest.approx(4, abs=0.2)


def test_a_stiff_motor_takes_a_long_step():
    motor = "    return np.stack([x[:, 1] - x[:, 0] ** 3, 1e6 * (u[:, 0] - x.sum(1))], axis=1)\n"
    system, x, u = load(HEAD + motor).system, np.array([[0.5, -0.2]]), np.array([[1.0]])
    solved = scipy.integrate.solve_ivp(
        lambda t, x: system.rhs(x[None], u)[0], (0, 0.01), x[0], "Radau", rtol=1e-10, atol=1e-12
    )
    assert system.stepper(0.01)(x, u)[0] == pytest.approx(solved.y[:, -1], abs=1e-8)


def test_a_state_dependent_b_is_followed_through_simulator_calls(experiment):
    plant = load(HEAD + PENDULUM)
    assert "the law uses b(0)" in experiment(RUN).record["warnings"][0]
    run = experiment(f"{RUN} controller.known_b=false robust.known_b=false lambda=0")
    with pytest.raises(InputError, match="simulator=rhs"):
        robustenkf.load_controller(run.folder)
    controller, x = robustenkf.load_controller(run.folder, plant.system.rhs), np.array([0.5, 0.1])
    assert controller(x) == pytest.approx(-(2 + x[0]) / 2 * controller.K @ x)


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
