"""Matrices of every kind, against SciPy and python-control."""

import control
import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.signal
import scipy.sparse

import robustenkf as rk
from robustenkf.synthesis.cost import relative_error
from robustenkf.systems.pde.gym import linear_models

A, B = np.array([[0, 1], [-2, -0.5]]), np.array([[0], [1.0]])
# A cylinder's position, speed and pressure, in m, m/s and Pa.
HYDRAULIC = np.array([[0, 1, 0], [0, -5, 1e-4], [0, -1e9, -2]]), np.array([[0], [0], [1e9]])


@pytest.mark.parametrize(
    "name", sorted(linear_models().keys() - {"rea", "cm5", "cbm", "iss", "cm4"})
)
def test_controlgyms_systems_as_functions(name):
    """scripts/controlgym_table.py also covers the four largest, on which SciPy is slow."""
    A, B = matrices = controlgym(name)
    P = scipy.linalg.solve_continuous_are(A, B, np.eye(len(A)), np.eye(B.shape[1]))
    assert relative_error(rk.learn(as_function(*matrices)).K, B.T @ P) < 1e-6


def controlgym(name):
    stored = scipy.io.loadmat(linear_models()[name])
    return [scipy.sparse.csc_array(stored[key], dtype=float).toarray() for key in ("A", "B2")]


def as_function(A, B):
    return rk.Plant(n_states=len(A), n_inputs=B.shape[1], rhs=lambda x, u: x @ A.T + u @ B.T)


def test_a_system_with_no_solution_is_refused():
    with pytest.raises(ValueError, match="not stabilisable"):
        rk.learn(as_function(*controlgym("rea")))


def test_kdv_has_the_gain_of_its_horizon():
    plant = rk.Plant.pde("kdv", points=32)
    with pytest.warns(rk.RobustEnKFWarning, match="Sampled at"):
        controller = rk.learn(plant, dt=0.01)
    model = plant._spec.linearisation.model
    hamiltonian = np.block([[model.A, -10 * model.B @ model.B.T], [-np.eye(32), -model.A.T]])
    flow, P = scipy.linalg.expm(-0.01 * hamiltonian), np.eye(32)
    for _ in range(100):
        X, Y = np.vsplit(flow @ np.vstack([np.eye(32), P]), 2)
        P = Y @ np.linalg.inv(X)
    assert controller.diagnostics["converged"]
    assert relative_error(controller.K, 10 * model.B.T @ P) < 1e-8


@pytest.mark.parametrize("kind", [np.array, scipy.sparse.csc_array])
def test_a_descriptor_system_with_an_output(kind):
    E, C = np.array([[1, 0.2], [0, 2e-9]]), np.array([[1, 0.5]])
    scale = np.array([[1], [1e-9]])
    plant = rk.Plant.linear(kind(scale * A), scale * B, E=kind(E), C=C)
    K = control.lqr(*(np.linalg.solve(E, scale * M) for M in (A, B)), 2 * C.T @ C, 1)[0]
    assert rk.learn(plant, q=2).K == pytest.approx(K)
    with pytest.raises(ValueError, match="E is singular"):
        rk.Plant.linear(A, B, E=[[1, 1], [2, 2]])


def test_complex_matrices_become_real_and_imaginary_parts():
    F, G = A + 1j * np.array([[1, 0], [0.3, -2]]), B * (1 + 2j)
    K = G.conj().T @ scipy.linalg.solve_continuous_are(F, G, np.eye(2), np.eye(1))
    with pytest.warns(rk.RobustEnKFWarning, match="2 real parts and then the 2 imaginary"):
        plant = rk.Plant.linear(F, G)
    assert rk.learn(plant).K == pytest.approx(np.block([[K.real, -K.imag], [K.imag, K.real]]))


def test_state_space_objects_and_a_sampled_design():
    continuous = control.ss(A, B, np.eye(2), 0)
    held = continuous.sample(0.3)
    for model in (continuous, scipy.signal.StateSpace(A, B, np.eye(2), 0 * B)):
        assert rk.learn(model).K == pytest.approx(control.lqr(continuous, np.eye(2), 1)[0])
    for controller in (
        rk.learn(held),
        rk.learn(scipy.signal.StateSpace(held.A, held.B, np.eye(2), 0 * B, dt=0.3)),
        rk.learn(rk.Plant.linear(held.A, held.B, dt=0.3)),
        rk.learn(continuous, dt=0.3, sampled=True),
    ):
        assert (controller.K, controller.dt) == (
            pytest.approx(control.dlqr(held, np.eye(2), 1)[0]),
            0.3,
        )
    with pytest.raises(ValueError, match="no sampling time"):
        rk.learn(control.ss(A, B, np.eye(2), 0, dt=True))
    with pytest.raises(ValueError, match="is a TransferFunction"):
        rk.learn(control.tf(1, [1, 1]))


def test_a_singular_weight_in_mixed_units():
    unit = np.array([1, 1, 1e7])
    balanced = HYDRAULIC[0] * unit / unit[:, None], HYDRAULIC[1] / unit[:, None]
    K = control.lqr(*balanced, np.diag([1, 0, 0]), 1)[0] / unit
    plant = rk.Plant.linear(*HYDRAULIC)
    assert rk.learn(plant, q=[1, 0, 0]).K == pytest.approx(K, rel=1e-6, abs=0)
    for method in ("sqrt", "paper"):
        with pytest.raises(ValueError, match="`q` is singular"):
            rk.learn(plant, q=[1, 0, 0], method=method)
