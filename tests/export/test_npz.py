import pickle
from pathlib import Path

import numpy as np
import pytest

import robustenkf
import robustenkf as rk
from robustenkf.systems.pde.equations import discretise


@pytest.mark.parametrize(
    "options",
    [
        "",
        "robust=matched",
        "robust=integral",
        "simulator=dmdc simulator.duration=0.5 simulator.rank=6",
    ],
)
def test_the_saved_controller_repeats_the_robust_rollout(experiment, small, options):
    run = experiment(f"{small} {options}")
    controller, fields = robustenkf.load_controller("run/controller.npz"), run.results.fields
    step = discretise("burgers", 32, 4, 1.0, nu=0.002).stepper(controller.dt)
    robust = optimal = fields[0, :1]
    for _ in range(300):
        robust = step(robust, controller(robust) + 0.1)
        optimal = step(optimal, -optimal @ controller.K.T + 0.1)
    assert abs(np.vstack([optimal, robust]) - fields[1:, -1]).max() < 1e-10


@pytest.mark.parametrize("simulator", ["full", "dmdc"])
def test_a_saved_estimator_controls_from_readings(experiment, simulator):
    grid = "pde.points=40 pde.dt=0.004 simulator.duration=3 simulator.hold=12"
    experiment(f"{grid} controller=lqr rollouts=1 sensors=points simulator={simulator}")
    controller = robustenkf.load_controller("run")
    step = discretise("burgers", 40, 10, 1.0, nu=0.002).stepper(controller.dt)
    z = start = np.sin(2 * np.pi * np.arange(40) / 40)[None] / 2
    for _ in range(750):
        z = step(z, controller(z[:, controller.sensors]) + 0.1)
    assert np.linalg.norm(z) < 0.01 * np.linalg.norm(start)
    with pytest.raises(ValueError, match="takes 10 sensor readings"):
        controller(z)


def test_batches_memory_and_reset(experiment, small):
    experiment(f"{small} robust=integral")
    controller = robustenkf.load_controller("run")
    z = 1e-4 * np.random.default_rng(0).standard_normal((3, 32))
    first = controller(z)
    assert not np.allclose(controller(z), first)
    with pytest.raises(ValueError, match=r"reset\(\)"):
        controller(z[0])
    controller.reset()
    assert controller(list(z[1])) == pytest.approx(first[1])
    with pytest.raises(ValueError, match="NaN"):
        controller(np.full(32, np.nan))


def test_other_files_are_refused():
    np.savez("newer.npz", format_version=99)
    with pytest.raises(ValueError, match="Upgrade"):
        robustenkf.load_controller("newer.npz")
    Path("text.npz").write_text("hello")
    with pytest.raises(ValueError, match="damaged"):
        robustenkf.load_controller("text.npz")


def test_a_simulator_may_take_one_state():
    def rhs(x, u):
        return [x[0] - 3 + x[0] ** 2 * (u[0] - 2)]

    plant = rk.Plant(n_states=1, n_inputs=1, rhs=rhs, x_eq=[3], u_eq=[2])
    (controller := rk.learn(plant, known_b=False, dt=0.01)).save("law.npz")
    assert rk.load_controller("law.npz", rhs)([3.1]) == pytest.approx(controller([3.1]))


def test_plants_and_controllers_can_be_pickled():
    plant = pickle.loads(pickle.dumps(rk.Plant.linear([[0]], [1])))
    (learned := rk.learn(plant)).save("law.npz")
    of_lambda = rk.learn(rk.Plant(n_states=1, n_inputs=1, rhs=lambda x, u: u))
    for controller in (learned, of_lambda, rk.load_controller("law.npz")):
        assert pickle.loads(pickle.dumps(controller))([2]) == pytest.approx([-2])
