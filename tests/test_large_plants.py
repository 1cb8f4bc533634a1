"""Plants on which one n × n array would be obvious, from end to end."""

import contextlib
import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.sparse

import robustenkf as rk

SIDE, DT = 64, 0.1
N = SIDE**2
WAVES = np.pi * np.fft.fftfreq(SIDE, 1 / SIDE)
# z_t = 0.1 Δz − 0.5 z_x + 0.5 z, periodic on a square of side 2, under four Gaussian actuators.
FLOW = np.exp(DT * (0.5 - 0.1 * (WAVES[:, None] ** 2 + WAVES**2) - 0.5j * WAVES[:, None]))
BUMPS = np.exp(-0.5 * ((np.arange(SIDE) / SIDE - [[0.25], [0.75]]) / 0.08) ** 2)
PUSHES = DT * np.einsum("ai,bj->abij", BUMPS, BUMPS).reshape(4, N)
SENSORS = [SIDE * row + column for row in (16, 48) for column in (16, 48)]


def step(x, u):
    modes = FLOW[:, : SIDE // 2 + 1] * np.fft.rfft2(x.reshape(-1, SIDE, SIDE))
    return np.fft.irfft2(modes).reshape(x.shape) + u @ PUSHES


@contextlib.contextmanager
def no_square_array(n):
    """The peak must stay under what one would take by itself."""
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < 8 * n * n
    finally:
        tracemalloc.stop()


@pytest.fixture
def plant():
    return rk.Plant(n_states=N, n_inputs=4, step=step, dt=DT, grid_shape=(SIDE, SIDE))


def test_the_cost_is_that_of_the_optimum_on_the_slow_fourier_modes(plant):
    slow = abs(FLOW) > 0.02
    F = np.diag(FLOW[slow])
    G = np.fft.fft2(PUSHES.reshape(4, SIDE, SIDE), norm="ortho")[:, slow].T
    P = scipy.linalg.solve_discrete_are(F, G, DT * np.eye(len(F)), DT * np.eye(4))
    controller, x = rk.learn(plant), plant.initial_states(np.random.default_rng(5), 4)
    x = step(x, np.zeros((4, 4)))  # of white noise, most of the cost is beyond any control
    modes = np.fft.fft2(x.reshape(-1, SIDE, SIDE), norm="ortho")
    least = np.vdot(modes[:, slow].T, P @ modes[:, slow].T).real
    least, cost = least + DT * np.sum(abs(modes[:, ~slow]) ** 2), 0.0
    for _ in range(150):
        u = controller(x)
        cost, x = cost + DT * (np.sum(x**2) + np.sum(u**2)), step(x, u)
    assert cost == pytest.approx(least, rel=1e-4)
    assert controller.diagnostics["simulator_calls"] < N


@pytest.mark.parametrize(
    "asked",
    [
        {"robust": "paper"},
        {"robust": "integral", "q": np.linspace(1, 2, N)},
        {"robust": "matched", "sensors": SENSORS, "integrate": SENSORS[:2]},
    ],
    ids=lambda asked: asked["robust"],
)
def test_python_needs_no_square_array(asked):
    with no_square_array(N):
        plant = rk.Plant(n_states=N, n_inputs=4, step=step, dt=DT, grid_shape=(SIDE, SIDE))
        rk.learn(plant, **asked).save("controller.npz")
        policies = {"learned": rk.load_controller("controller.npz"), "none": None}
        trial = rk.evaluate(plant, policies, horizon=10, rollouts=2, d0=0.01, noise=0)
    learned, uncontrolled = trial.table["ratio_mean"]
    assert learned < 0.05 < 1 < uncontrolled


def test_the_command_line_needs_no_square_array_and_reuses_its_work(experiment):
    line = scipy.sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(N, N))
    B, mass = 1.0 * (np.arange(N)[:, None] // 512 == [1, 5]), scipy.sparse.eye_array(N) + line / 6
    scipy.io.savemat("rod.mat", {"A": 0.05 * N**2 * line + mass, "E": mass, "B": B, "C": B.T / 64})
    command = "pde=matrices pde.path=rod.mat pde.output=C pde.dt=0.1 pde.horizon=4 rollouts=2"
    with no_square_array(N):
        first, second = (experiment(f"{command} disturbance=none", name) for name in "ab")
    ratios = second.results.headline["ratio_mean"]
    assert ratios["optimal"] < ratios["uncontrolled"] / 10
    assert first.results.headline.equals(second.results.headline)
    counts = json.loads(Path("b/run.json").read_text())["cache"]
    assert not any(count["computed"] for count in counts.values())


def test_a_built_in_pde_needs_no_square_array():
    with no_square_array(N):
        fine = rk.learn(rk.Plant.pde("allen_cahn", points=N, actuators=8), q=128 / N).K
    coarse = rk.learn(rk.Plant.pde("allen_cahn", points=128, actuators=8), q=1).K
    assert np.allclose(fine.reshape(8, 8, -1).sum(2), coarse.reshape(8, 8, -1).sum(2), atol=0.05)


@pytest.mark.parametrize(
    "asked", [{"method": "sqrt"}, {"method": "paper"}, {"method": "lqr"}, {"simulator": "dmdc"}]
)
def test_what_needs_the_whole_space_is_refused_before_any_work(asked):
    calls = []
    plant = rk.Plant(n_states=N, n_inputs=4, rhs=lambda x, u: calls.append(1) or u @ PUSHES - x)
    calls.clear()
    with no_square_array(N), pytest.raises(rk.InputError, match=r"limited to 2500 states.* Use `"):
        rk.learn(plant, **asked)
    assert not calls
