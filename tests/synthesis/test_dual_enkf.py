"""The dual EnKF against SciPy's Riccati solver and an integrated Riccati equation."""

import contextlib

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
import scipy.sparse

from robustenkf.errors import NumericalError
from robustenkf.readers.matrices import read_matrices
from robustenkf.synthesis.cost import Weights, relative_error
from robustenkf.synthesis.enkf.dual import dual_enkf
from robustenkf.synthesis.enkf.ensemble import Mirrored, analyse
from robustenkf.systems.linear import LinearSystem
from robustenkf.systems.pde.equations import discretise
from robustenkf.systems.pde.gym import linear_models

OSCILLATOR = LinearSystem(np.array([[0.0, 1.0], [-2.0, 0.3]]), np.array([[0.0], [1.0]]))


def unit_weights(system, q=1.0, r=1.0):
    n, m = system.B.shape
    return Weights(q * np.eye(n), r * np.eye(m), np.eye(n))


def learn(system, weights, seed=0, **options):
    usual = {"particles": None, "spread": 1e-6, "step": None, "horizon": None, "max_steps": 50_000}
    rng = np.random.default_rng(seed)
    P, _, convergence = dual_enkf(system.fast_rhs(), weights, rng=rng, **usual | options)
    return P, convergence


def gain_error(system, weights, P):
    A = system.A if isinstance(system, LinearSystem) else system.linearised().A
    exact = scipy.linalg.solve_continuous_are(A, system.B, weights.Q, weights.R)
    return relative_error(weights.gain(system.B, P), weights.gain(system.B, exact))


@pytest.mark.parametrize(("stochastic", "limit"), [(True, 0.1), (False, 0.01)])
@pytest.mark.parametrize(
    ("name", "points", "actuators", "nu", "q", "r"),
    [
        ("burgers", 128, 10, 0.002, 1, 0.1),
        ("burgers", 128, 10, 0.02, 1, 0.1),
        ("burgers", 48, 6, 0.1, 10, 1),
        ("heat", 100, 10, 0.002, 1, 1),
        ("heat", 37, 3, 0.05, 0.1, 0.01),
    ],
)
def test_gain_on_the_papers_pdes(name, points, actuators, nu, q, r, stochastic, limit):
    pde = discretise(name, points, actuators, 1.0, nu=nu)
    weights = unit_weights(pde, q, r)
    P, convergence = learn(pde, weights, particles=1000 if stochastic else None)
    assert convergence.converged
    assert gain_error(pde, weights, P) < limit


@pytest.mark.parametrize("seed", range(12))
def test_gain_on_random_systems_with_full_weights(seed):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 7), rng.integers(1, 4)
    system = LinearSystem(rng.standard_normal((n, n)), rng.standard_normal((n, m)))
    roots = (rng.standard_normal((size, 2 * size)) for size in (n, m, n))
    weights = Weights(*(root @ root.T for root in roots))
    assert gain_error(system, weights, learn(system, weights)[0]) < 0.01


@pytest.mark.parametrize("length", [1, 2, 4, 6])
@pytest.mark.parametrize("round_off", [0, 1e-16, 1e-8])
def test_gain_on_chains_of_integrators(length, round_off):
    A = np.eye(length, k=1) + round_off * np.random.default_rng(0).standard_normal((length, length))
    system = LinearSystem(A, np.eye(length)[:, -1:])
    assert gain_error(system, unit_weights(system), learn(system, unit_weights(system))[0]) < 0.01


def test_a_cost_that_ignores_some_states():
    weights = Weights(np.diag([1.0, 0.0]), np.eye(1), np.eye(2))
    assert gain_error(OSCILLATOR, weights, learn(OSCILLATOR, weights)[0]) < 0.01


@pytest.mark.parametrize("name", ["ac1", "ac4", "he1", "he5", "je1", "dis1", "umv"])
def test_gain_on_controlgyms_linear_systems(name):
    matrices = read_matrices(linear_models()[name], "B2")
    system = LinearSystem(*(scipy.sparse.csc_array(M).toarray() for M in (matrices.A, matrices.B)))
    P, convergence = learn(system, unit_weights(system))
    assert convergence.converged
    assert gain_error(system, unit_weights(system), P) < 0.01


def test_a_finite_horizon_follows_the_riccati_equation_with_second_order():
    A, B, weights = OSCILLATOR.A, OSCILLATOR.B, Weights(np.eye(2), np.eye(1), np.diag([3.0, 0.5]))

    def slope(t, entries):
        P = entries.reshape(2, 2)
        return (A.T @ P + P @ A - P @ B @ B.T @ P + weights.Q).ravel()

    solved = scipy.integrate.solve_ivp(slope, (0, 1), weights.G.ravel(), rtol=1e-11, atol=1e-12)
    runs = [learn(OSCILLATOR, weights, horizon=1.0, step=step) for step in (0.02, 0.01)]
    coarse, fine = (relative_error(P, solved.y[:, -1].reshape(2, 2)) for P, _ in runs)
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.1)
    assert "still changing" in runs[1][1].shortfall


def test_the_stochastic_error_falls_as_one_over_root_n():
    weights, counts = unit_weights(OSCILLATOR), [40, 200, 1000]

    def rms_error(count):
        options = {"particles": count, "step": 0.05, "horizon": 10.0}
        learned = (learn(OSCILLATOR, weights, seed, **options)[0] for seed in range(20))
        return np.linalg.norm([gain_error(OSCILLATOR, weights, P) for P in learned])

    slope = np.polyfit(np.log(counts), np.log([rms_error(count) for count in counts]), 1)[0]
    assert slope == pytest.approx(-0.5, abs=0.12)


def test_the_estimated_sampling_error_is_the_scatter_between_seeds():
    weights, options = unit_weights(OSCILLATOR), {"particles": 100, "step": 0.05, "horizon": 30.0}
    runs = [learn(OSCILLATOR, weights, seed, **options) for seed in range(12)]
    gains = np.array([weights.gain(OSCILLATOR.B, P) for P, _ in runs])
    scatter = np.linalg.norm(gains.std(axis=0, ddof=1)) / np.linalg.norm(gains.mean(axis=0))
    estimated = np.sqrt(np.mean([convergence.sampling_error**2 for _, convergence in runs]))
    assert estimated == pytest.approx(scatter, rel=0.4)


def test_few_particles_leave_no_bias_of_n_over_2n():
    pde = discretise("heat", 20, 4, 1.0, nu=0.02)
    weights, options = unit_weights(pde), {"particles": 80, "step": 0.02, "horizon": 10.0}
    mean = np.mean([learn(pde, weights, seed, **options)[0] for seed in range(10)], axis=0)
    assert gain_error(pde, weights, mean) < 0.5 * 20 / (2 * 80)


def test_only_the_simulator_is_used(monkeypatch):
    weights, calls = unit_weights(OSCILLATOR), []

    class Sealed:
        def rhs(self, x, u):
            calls.append(len(x))
            return OSCILLATOR.rhs(x, u)

        def fast_rhs(self):
            return self.rhs

    with monkeypatch.context() as patch:
        for name in ("solve_continuous_are", "solve_discrete_are", "expm"):
            patch.delattr(scipy.linalg, name)
        P, convergence = learn(Sealed(), weights)
    assert gain_error(OSCILLATOR, weights, P) < 0.01
    assert convergence.simulator_calls == sum(calls)


def test_a_small_spread_keeps_a_cubic_from_swamping_the_covariance():
    pde = discretise("allen_cahn", 16, 8, 2.0, nu=0.05, reaction=5.0)
    weights = unit_weights(pde)
    assert gain_error(pde, weights, learn(pde, weights, step=0.005, horizon=3.0)[0]) < 0.01
    with contextlib.suppress(NumericalError):  # rounding decides whether it also overflows
        P, _ = learn(pde, weights, step=0.005, horizon=3.0, spread=1.0)
        assert gain_error(pde, weights, P) > 0.5


def test_the_euler_maruyama_step_of_the_paper_overflows_on_burgers():
    """The reason for the split step. The coupling has its dt and its ½ restored."""
    pde, rng, h = discretise("burgers", 128, 10, 1.0, nu=0.002), np.random.default_rng(0), 0.001
    Y = rng.standard_normal((1000, 128))
    with np.errstate(all="ignore"):
        for _ in range(50):
            noise = rng.standard_normal((1000, 10)) / (0.1 * h) ** 0.5
            Y = Y - h * (pde.rhs(Y, noise) + 0.5 * (Y + Y.mean(axis=0)) @ np.cov(Y.T))
    assert not np.isfinite(Y).any()


def test_mirror_twins_cancel_a_quadratic():
    x = np.random.default_rng(0).standard_normal((5, 2))
    odd_part = Mirrored(lambda x, u: 3 * x + x**2, 2, 1, spread=1.0)
    assert odd_part(x, np.zeros((5, 1))) == pytest.approx(3 * x)


def test_the_analysis_is_exact():
    root, C = np.random.default_rng(0).standard_normal((2, 4, 4))
    after = analyse(root, C)
    assert np.linalg.inv(after.T @ after) == pytest.approx(np.linalg.inv(root.T @ root) + C.T @ C)


def test_running_out_of_steps_is_reported():
    _, convergence = learn(OSCILLATOR, unit_weights(OSCILLATOR), max_steps=10)
    assert not convergence.converged
    assert "`max_steps=10`" in convergence.shortfall


def test_a_step_that_is_too_long_is_reported():
    pde = discretise("heat", 20, 4, 1.0, nu=0.02)
    assert "Lower `filter_step`" in learn(pde, unit_weights(pde), step=1.0)[1].shortfall


def test_an_unreachable_unstable_mode_collapses_the_ensemble():
    system = LinearSystem(np.diag([1.0, -1.0]), np.array([[0.0], [1.0]]))
    with pytest.raises(NumericalError, match="collapsed"):
        learn(system, unit_weights(system))
