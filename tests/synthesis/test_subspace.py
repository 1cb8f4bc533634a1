"""The growing subspace, on plants that are small enough for SciPy to solve whole."""

import functools
import re

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

import robustenkf as rk
from robustenkf.control.spillover import check_full_loop
from robustenkf.errors import RobustEnKFWarning
from robustenkf.synthesis.cost import Cost
from robustenkf.synthesis.problem import Problem
from robustenkf.synthesis.subspace import growth
from robustenkf.synthesis.subspace.excess import History
from robustenkf.synthesis.subspace.rollouts import Rollouts
from robustenkf.systems.sensors import Sensors
from robustenkf.systems.tangent import Tangent

pytestmark = pytest.mark.filterwarnings("error", "ignore::DeprecationWarning:control")

N, DT = 128, 0.04
Y, EYE = np.arange(1, N + 1) / (N + 1), np.eye(N)
# z_t = 0.02 z_yy − 0.3 z_y + 2.5 z between walls: stiff, non-normal, and with two unstable modes.
A = (
    0.02 * (N + 1) ** 2 * (np.eye(N, k=1) + np.eye(N, k=-1) - 2 * EYE)
    - 0.15 * (N + 1) * (np.eye(N, k=1) - np.eye(N, k=-1))
    + 2.5 * EYE
)
B = np.exp(-0.5 * ((Y[:, None] - [0.2, 0.5, 0.7]) / 0.05) ** 2)
SPARSE = scipy.sparse.csr_array(A)


@pytest.fixture(autouse=True)
def counts_as_large(monkeypatch):
    for module in ("synthesis.models.full", "builders.matrices"):
        monkeypatch.setattr(f"robustenkf.{module}.WHOLE_SPACE", 100)
    monkeypatch.setattr("robustenkf.systems.integrator.stepper._ALWAYS_MODAL", 100)


def held(dt):
    return np.hsplit(scipy.linalg.expm(dt * np.block([[A, B], [np.zeros((3, N + 3))]]))[:N], [N])


F, G = held(DT)


def rhs(x, u):
    return (SPARSE @ x.T).T + u @ B.T


def step(x, u):
    return x @ F.T + u @ G.T


def plant(**keywords):
    return rk.Plant(n_states=N, n_inputs=3, **keywords)


@functools.cache
def optimum(dt=None, weighed=N):
    """Q, P and K, for a cost on the last few states."""
    Q = np.diag(1.0 * (np.arange(N) >= N - weighed))
    if dt is None:
        P = scipy.linalg.solve_continuous_are(A, B, Q, np.eye(3))
        return Q, P, B.T @ P
    F, G = held(dt)
    P = scipy.linalg.solve_discrete_are(F, G, dt * Q, dt * np.eye(3))
    return Q, P, np.linalg.solve(dt * np.eye(3) + G.T @ P @ G, G.T @ P @ F)


def excess(K, dt=None, weighed=N):
    """The expected cost from white noise, over the least possible, less one."""
    Q, P, _ = optimum(dt, weighed)
    if dt is None:
        X = scipy.linalg.solve_continuous_lyapunov((A - B @ K).T, -Q - K.T @ K)
    else:
        F, G = held(dt)
        X = scipy.linalg.solve_discrete_lyapunov((F - G @ K).T, dt * (Q + K.T @ K))
    assert np.linalg.eigvalsh(X + X.T)[0] > -1e-9  # so the loop is stable
    return np.trace(X) / np.trace(P) - 1


def warned(*arguments, **keywords):
    with pytest.warns(RobustEnKFWarning) as caught:
        controller = rk.learn(*arguments, **keywords)
    return controller, "\n".join(str(warning.message) for warning in caught)


def rate_in(warning):
    return float(re.search(r"On the full plant, .* grows at the rate ([^,]+),", warning)[1])


def single(x, u):
    x = x.astype(np.float32) - np.float32(3)
    return (3 + step(x, u - 1) + DT * x**3).astype(np.float32)


@pytest.mark.parametrize(
    ("described", "asked", "dt"),
    [
        ({"rhs": lambda x, u: rhs(x, np.maximum(u, 0)) + x**2, "u_min": 0}, {}, None),
        ({"rhs": rhs}, {"sampled": True, "dt": 0.2}, 0.2),
        ({"step": step, "dt": DT}, {}, DT),
        ({"step": step, "dt": DT}, {"dt": 0.2}, 0.2),
        ({"step": lambda x, u: x + 1e-5 * rhs(x, u), "dt": 1e-5}, {}, None),
        ({"step": single, "dt": DT, "x_eq": np.full(N, 3.0), "u_eq": np.ones(3)}, {}, DT),
    ],
    ids=["rhs", "sampled", "step", "several steps", "tiny steps", "float32"],
)
def test_forward_calls_give_the_optimal_cost(described, asked, dt):
    controller = rk.learn(plant(**described), **asked)
    assert controller.diagnostics["converged"]
    assert controller.diagnostics["rank"] < N
    assert excess(controller.K, dt) < 2e-4


def test_every_simulator_call_is_counted():
    rows = []
    counted = plant(step=lambda x, u: rows.append(len(x)) or step(x, u), dt=DT)
    rows.clear()
    assert rk.learn(counted).diagnostics["simulator_calls"] == sum(rows)


def test_each_direction_is_probed_once_and_a_verdict_rests_on_all_draws(monkeypatch):
    probed, judged = [], []
    rates, excess_of = Tangent.rates, History.excess
    monkeypatch.setattr(Rollouts, "uncertainty", lambda *_: 0.0)  # which probes too
    monkeypatch.setattr(Tangent, "rates", lambda self, x: probed.append(len(x)) or rates(self, x))
    monkeypatch.setattr(
        History, "excess", lambda *given: judged.append(found := excess_of(*given)) or found
    )
    report = rk.learn(plant(step=step, dt=DT)).diagnostics
    assert sum(probed) == report["rank"] + 1  # one call tells whether the step rings
    assert [len(rollouts) for rollouts in judged[-2:]] == [3 + 3 + 2, 8 + 3 + 2]


def test_a_step_that_rings_takes_no_more_calls_for_that():
    half = np.linalg.inv(EYE - DT / 2 * (A + 50 * (A - 2.5 * EYE)))  # Crank–Nicolson
    F, G = 2 * half - EYE, DT * half @ B
    controller = rk.learn(plant(step=lambda x, u: x @ F.T + u @ G.T, dt=DT))
    P = scipy.linalg.solve_discrete_are(F, G, DT * EYE, DT * np.eye(3))
    K = np.linalg.solve(DT * np.eye(3) + G.T @ P @ G, G.T @ P @ F)
    assert np.linalg.norm(controller.K - K) < 0.05 * np.linalg.norm(K)
    assert controller.diagnostics["simulator_calls"] < 5000


def test_walls_may_be_among_the_states():
    walled = rk.Plant(
        n_states=N + 2,
        n_inputs=3,
        rhs=lambda x, u: np.pad(rhs(x[:, 1:-1], u), ((0, 0), (1, 1))),
        initial_states=lambda rng, count: np.pad(rng.standard_normal((count, N)), ((0, 0), (1, 1))),
    )
    assert excess(rk.learn(walled).K[:, 1:-1]) < 1e-3


def test_scaling_the_equations_changes_no_gain():
    E = scipy.sparse.diags_array(np.where(Y > 0.5, 1e8, 1.0))
    assert excess(rk.learn(rk.Plant.linear(E @ SPARSE, E @ B, E)).K) < 1e-6


@pytest.mark.parametrize("weighed", [N, 40])
def test_a_subspace_that_stops_short_says_how_much_is_left(monkeypatch, weighed):
    monkeypatch.setattr(growth, "MOST_RANK", 12)
    controller, warnings = warned(plant(step=step, dt=DT, output=lambda x: np.sin(x[:, -weighed:])))
    report, truth = controller.diagnostics, excess(controller.K, DT, weighed)
    assert not report["converged"]
    assert f"At least {report['cost_to_gain']:.2%} of the cost may still be gained" in warnings
    assert truth / 3 < report["cost_to_gain"] < 3 * truth


def test_a_gain_that_does_not_stabilise_the_plant_says_so(monkeypatch):
    monkeypatch.setattr(growth, "MOST_RANK", 3)
    controller, warnings = warned(plant(step=step, dt=DT), r=1e4)
    truth = growth_on_the_full_plant(controller)
    assert rate_in(warnings) == pytest.approx(truth, rel=0.01)
    assert "stable in the subspace. Raise `r`" in warnings
    assert controller.margins["phase"] == 0
    assert "was not seen to stabilise the full plant" in warnings
    assert controller.diagnostics["cost_to_gain"] is None


def test_a_kink_is_reported_and_not_vouched_for():
    controller, warnings = warned(plant(step=lambda x, u: step(x, u) - DT * abs(x), dt=DT))
    assert "has no clear Jacobian" in warnings
    assert controller.diagnostics["cost_to_gain"] is None


@pytest.mark.parametrize("is_sparse", [False, True])
def test_a_hidden_unstable_mode_is_found_though_no_start_shows_it(is_sparse):
    apart, pushes = (
        scipy.sparse.block_diag([SPARSE[1:, 1:], [[0.3]]], "csr"),
        np.roll(B, -1, axis=0),
    )
    starts = {"initial_states": lambda rng, count: rng.random((count, 1)) * (Y < 0.5)}
    pushes[-1] = 0
    flow = scipy.linalg.expm(DT * apart.toarray())
    hidden = (
        rk.Plant.linear(apart, pushes, **starts)
        if is_sparse
        else plant(step=lambda x, u: x @ flow.T + DT * u @ pushes.T, dt=DT, **starts)
    )
    with pytest.raises(rk.InputError, match="Add an input"):
        rk.learn(hidden)


@pytest.mark.parametrize("is_sparse", [False, True])
def test_a_finite_horizon_follows_the_riccati_recursion(is_sparse):
    P = 2 * EYE
    for _ in range(50):
        K = np.linalg.solve(DT * np.eye(3) + G.T @ P @ G, G.T @ P @ F)
        P = DT * EYE + F.T @ P @ (F - G @ K)
    given = rk.Plant.linear(SPARSE, B) if is_sparse else plant(step=step, dt=DT)
    learned = rk.learn(given, horizon=50 * DT, g=2, dt=DT, sampled=True).K
    assert np.linalg.norm(learned - K) < 0.03 * np.linalg.norm(K)


def test_a_sampled_design_may_choose_its_own_step():
    controller = rk.learn(rk.Plant.linear(SPARSE, B), sampled=True)
    assert np.allclose(controller.K, optimum(controller.dt)[2], atol=1e-4)


@pytest.mark.parametrize("is_sparse", [False, True])
def test_states_may_differ_in_their_units(is_sparse):
    unit = np.where(np.arange(N) % 2, 1e5, 1.0)
    given = (
        rk.Plant.linear(scipy.sparse.csr_array(unit[:, None] * A / unit), unit[:, None] * B)
        if is_sparse
        else plant(step=lambda x, u: unit * step(x / unit, u), dt=DT, initial_spread=unit)
    )
    assert excess(rk.learn(given, q=unit**-2).K * unit, None if is_sparse else DT) < 2e-4


@pytest.mark.parametrize("weighed", [N, 2])
@pytest.mark.parametrize("above", [0.0, 0.2, 0.4], ids=["lower", "mass", "upper"])
def test_sparse_matrices_give_the_optimal_gain(above, weighed):
    E = scipy.sparse.diags_array([0.4 - above, 1, above], offsets=[-1, 0, 1], shape=(N, N))
    C = None if weighed == N else EYE[-weighed:]
    controller, K = rk.learn(rk.Plant.linear(E @ SPARSE, E @ B, E, C)), optimum(None, weighed)[2]
    assert controller.diagnostics["rank"] < N
    assert np.linalg.norm(controller.K - K) < 1e-4 * np.linalg.norm(K)


@pytest.mark.parametrize("stored", [np.asarray, scipy.sparse.csr_array])
def test_discrete_matrices_give_the_discrete_gain(stored):
    assert np.allclose(rk.learn(rk.Plant.linear(stored(F), G, dt=DT)).K, optimum(DT)[2], atol=1e-4)


def growth_on_the_full_plant(controller, G=G):
    law, reads = (
        controller.to_statespace(),
        EYE[... if controller.sensors is None else controller.sensors],
    )
    loop = np.block([[F + G @ law.D @ reads, G @ law.C], [law.B @ reads, law.A]])
    return np.log(abs(np.linalg.eigvals(loop)).max()) / DT


@pytest.mark.parametrize("is_sparse", [False, True])
def test_a_few_sensors_hold_the_full_plant_against_a_disturbance(is_sparse):
    given = rk.Plant.linear(SPARSE, B) if is_sparse else plant(step=step, dt=DT)
    controller = rk.learn(given, dt=DT, sensors=[30, 70, 100, 125], robust="integral", bound=0.5)
    assert growth_on_the_full_plant(controller) < 0
    table = rk.evaluate(given, controller, horizon=20, rollouts=2, d0=0.2, noise=0).table
    assert table["ratio_mean"].item() < 0.02


@pytest.mark.parametrize(
    ("asked", "strength", "cause"),
    [
        ({"sensors": [30, 70, 100]}, 0.1, "the sensors miss that mode"),
        ({"robust": "matched"}, 7.0, "and without the robust term"),
    ],
)
def test_the_full_loop_is_judged_as_by_its_eigenvalues(asked, strength, cause):
    controller = rk.learn(rk.Plant.linear(SPARSE, B), dt=DT, **asked)
    other = plant(step=lambda x, u: step(x, strength * u), dt=DT)._spec
    sensors = None if controller.sensors is None else Sensors(controller.sensors)
    cost = Cost(np.ones(()), np.eye(3), np.ones(()))
    problem = Problem(other, cost, DT, True, None, sensors, seed=0, progress=False)
    [warning], _ = check_full_loop(problem, controller._law, neutral_rate=1e-3)
    assert cause in warning
    truth = growth_on_the_full_plant(controller, strength * G)
    assert rate_in(warning) == pytest.approx(truth, rel=0.01)


def averages(x):
    """Three sensors that each saturate, and read the mean over a stretch."""
    return np.tanh(np.stack([x[:, i : i + 16].mean(axis=1) for i in (24, 60, 96)], axis=1))


@pytest.mark.parametrize("options", [{}, {"delay": 3}, {"estimator": "ensemble"}], ids=str)
@pytest.mark.parametrize("kind", ["step", "matrices"])
def test_a_large_plant_is_held_by_its_measurement(kind, options):
    own = {"measurement": averages}
    large = plant(step=step, dt=DT, **own) if kind == "step" else rk.Plant.linear(SPARSE, B, **own)
    controller = rk.learn(large, dt=DT, noise=1e-3, **options)
    assert controller.diagnostics["rank"] < N and controller.margins["phase"] > 30
    trial = rk.evaluate(large, controller, initial=0.3 * np.sin(np.pi * Y), horizon=8, noise=0)
    assert trial.table["ratio_mean"].item() < 0.02
