"""Plants and requests that are unusual only in their scale, their units or their size."""

import copy
import itertools
import pickle
import resource

import control
import numpy as np
import pytest
import scipy.linalg
import scipy.signal
import scipy.sparse

import robustenkf as rk
from robustenkf.common import memory

pytestmark = pytest.mark.filterwarnings("error::robustenkf.RobustEnKFWarning")
A, B = np.array([[0, 1], [2.0, 0]]), np.array([[0], [1.0]])


def test_rotor_speeds_are_found_from_rest():
    mass, lift = 0.027, 3.16e-10

    def rhs(x, u):  # in a plane: place, height and tilt, and their rates
        left, right = lift * u**2
        push = (left + right) / mass
        return [*x[3:], -push * np.sin(x[2]), push * np.cos(x[2]) - 4.9, 2836 * (right - left)]

    with pytest.warns(rk.RobustEnKFWarning, match="moved to one"):
        plant = rk.Plant(n_states=6, n_inputs=2, rhs=rhs)
    assert plant.u_eq == pytest.approx([14468] * 2, abs=1)
    assert rk.learn(plant, r=1e-6).margins["phase"] > 45


RNG, COUNT = np.random.default_rng(0), itertools.count()


@pytest.mark.parametrize(
    "rhs",
    [
        lambda x, u: [x[1], u[0] + 0.01 * RNG.standard_normal()],
        lambda x, u: [x[1], u[0] + np.sin(next(COUNT))],
        lambda x, u: np.stack([x[:, 1], u[:, 0] + RNG.random(len(x))], axis=1),
    ],
)
def test_noise_or_memory_is_the_first_thing_said(rhs):
    with pytest.raises(rk.InputError, match=r"^rhs\(x, u\) gave two answers to the same call"):
        rk.Plant(n_states=2, n_inputs=1, rhs=rhs)


@pytest.mark.parametrize("unit", [1e-15, 1e15])
def test_integral_action_does_not_depend_on_a_states_unit(unit):
    def offset(unit):
        scale = np.array([unit, 1])
        plant = rk.Plant.linear(np.array([[-1, 1], [0, -2]]) * scale[:, None] / scale, [0, 1])
        controller = rk.learn(plant, q=scale**-2.0, dt=0.02, integrate=[0])
        return [controller(scale * [1, 0]).item() for _ in range(3)]

    assert offset(unit) == pytest.approx(offset(1), rel=1e-6)


def test_a_velocity_is_still_no_state_to_integrate_in_any_unit_or_basis():
    for turn in (np.diag([1, 1e-15]), np.diag([1, 1e15]), np.array([[0.3, 0.7], [0, 1.1]])):
        plant = rk.Plant.linear(turn @ A @ np.linalg.inv(turn), turn @ B)
        with pytest.raises(rk.InputError, match="as a velocity is"):
            rk.learn(plant, q=np.linalg.inv(turn @ turn.T), dt=0.01, integrate=[1])


def pendulum(x, u):
    return np.stack([x[:, 1], 9.81 * np.sin(x[:, 0]) + u[:, 0]], axis=1)


def stepped_pendulum(x, u):
    return x + 0.02 * pendulum(x, u)


def rod(n=1001):
    line = scipy.sparse.diags_array([1.0, -2.5, 1], offsets=[-1, 0, 1], shape=(n, n))
    return rk.Plant.linear(line, np.eye(n, 1), u_min=-0.1, u_max=0.1)


@pytest.mark.parametrize(
    "make",
    [
        lambda: rk.Plant(n_states=2, n_inputs=1, rhs=pendulum),
        lambda: rk.Plant(n_states=2, n_inputs=1, step=stepped_pendulum, dt=0.02),
        lambda: rk.Plant.pde("burgers", points=16, actuators=4, dt=0.02),
        rod,
    ],
)
def test_a_planner_can_be_pickled_in_the_middle_of_a_run(make):
    plant = make()
    planner = rk.learn(plant, method="mpc", dt=0.02, knots=4, robust="matched", layer="auto")
    x = np.linspace(1, 2, plant.n_states)
    planner(x)
    twins = [pickle.loads(pickle.dumps(planner)), copy.deepcopy(planner)]
    for share in (0.9, 0.1, 1.5):
        expected = planner(share * x)
        assert all(twin(share * x) == pytest.approx(expected, rel=1e-9) for twin in twins)


@pytest.mark.parametrize("sizes", [(10**12, 1), (1, 10**9)])
def test_an_absurd_size_is_refused_by_name(sizes):
    with pytest.raises(rk.InputError, match=f"Lower n_{'states' if sizes[1] == 1 else 'inputs'}"):
        rk.Plant(n_states=sizes[0], n_inputs=sizes[1], rhs=pendulum)


@pytest.mark.parametrize("asked", [{"knots": 10**6}, {"lookahead": 1e12}])
def test_a_plan_that_cannot_fit_is_refused_by_learn(asked):
    with pytest.raises(rk.InputError, match=f"Lower `{next(iter(asked))}`"):
        rk.learn(rk.Plant.linear(A, B), method="mpc", **asked)


@pytest.mark.parametrize(("method", "horizon"), [("sqrt", 1e12), ("paper", 1e12), ("sqrt", 1e5)])
def test_a_horizon_beyond_the_filters_steps_gives_the_steady_gain(method, horizon):
    with pytest.warns(rk.RobustEnKFWarning, match=r"horizon=1.*`max_steps=2000`"):
        K = rk.learn(rk.Plant.linear(A, B), method=method, horizon=horizon, max_steps=2000).K
    assert K == pytest.approx(B.T @ scipy.linalg.solve_continuous_are(A, B, np.eye(2), 1), rel=0.1)


@pytest.mark.parametrize("kind", [resource.RLIMIT_AS, resource.RLIMIT_DATA])
def test_the_process_has_a_limit_of_its_own(kind, monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", lambda k: (10**6 if k == kind else -1, -1))
    assert memory.available_bytes() == 10**6


@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_state_space_object_keeps_its_dt_and_names(dt):
    system = control.ss(A, B, [[1, 0]], 0, dt, states=["angle", "rate"], inputs=["torque"])
    K = control.lqr(system, system.C.T @ system.C, 1)[0]
    for plant in (
        rk.Plant.linear(system, C=system.C),
        rk.Plant.linear(system.A, system.B, C=system.C, dt=system.dt),
    ):
        assert rk.learn(plant).K == pytest.approx(K)
    law = rk.learn(system).to_statespace()
    assert (law.input_labels, law.output_labels) == (["angle", "rate"], ["torque"])


def test_a_loop_closes_by_the_names_of_outputs_that_are_the_states():
    system = control.ss(A, B, np.eye(2), 0, 0.1, outputs=["angle", "rate"], inputs=["torque"])
    controller = rk.learn(system)
    loop = control.interconnect(
        [system, controller.to_statespace()], inputs="torque", outputs="angle"
    )
    assert loop.A == pytest.approx(A - B @ controller.K)


def test_scipys_object_does_too():
    plant = rk.Plant.linear(scipy.signal.StateSpace(A, B, [1, 0], 0, dt=0.1), u_min=-1, u_max=1)
    assert rk.learn(plant).K == pytest.approx(control.dlqr(A, B, np.eye(2), 1)[0])


def test_a_dt_far_below_the_logs_step_is_doubted():
    u = np.random.default_rng(0).standard_normal(200)
    log = {"t": 20.0 * np.arange(200), "x": scipy.signal.lfilter([0, 0.1], [1, -0.9], u), "u": u}
    plant = rk.Plant.from_log(log)
    assert rk.learn(plant, dt=5).dt == 5
    with pytest.warns(rk.RobustEnKFWarning, match="far below the log's step, 20.*`time_unit`"):
        rk.learn(plant, dt=0.02)


def test_kdvs_default_design_is_sound_for_every_law():
    plant = rk.Plant.pde("kdv")
    laws = {law: rk.learn(plant, robust=law) for law in ("paper", "matched", "integral")}
    assert min(controller.margins["phase"] for controller in laws.values()) > 45
    assert (rk.evaluate(plant, laws, d0=0.1, rollouts=8).table["ratio_mean"] < 0.0025).all()


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("sampled", [False, True])
def test_the_integrals_rate_does_not_depend_on_a_states_unit(seed, sampled):
    rng = np.random.default_rng(seed)
    A, B = rng.standard_normal((3, 3)) - 2 * np.eye(3), rng.standard_normal((3, 1))

    def gain(scale):
        plant = rk.Plant.linear(A * scale[:, None] / scale, B * scale[:, None])
        return rk.learn(plant, q=scale**-2.0, dt=0.005, integrate=[0], sampled=sampled).K * scale

    assert gain(np.array([1e-8, 1, 1])) == pytest.approx(gain(np.ones(3)), rel=1e-5)
