"""Identification from inputs and outputs, against the systems that made the data."""

import numpy as np
import pytest
import scipy.linalg
import scipy.signal

from robustenkf.common.arrays import Trajectory
from robustenkf.errors import InputError
from robustenkf.identification.input_output import identify

OSCILLATOR = np.array([[0.9, 0.2], [-0.2, 0.9]]), np.array([[0.1], [0.5]]), np.array([[1.0, 0.0]])


def record(system, steps, rng, *, noise=0.02, load=0.0, delays=None, gain=None, start=0.0):
    A, B, C = system
    m = B.shape[1]
    x, y, u = start * rng.normal(size=len(A)), np.zeros((steps, len(C))), np.zeros((steps, m))
    for k in range(steps):
        y[k] = C @ x + noise * rng.normal(size=len(C))
        u[k] = rng.normal(size=m) - (0 if gain is None else gain @ y[k])
        arrived = [u[k - d, j] if k >= d else 0.0 for j, d in enumerate(delays or [0] * m)]
        x = A @ x + B @ arrived + load * rng.normal(size=len(A))
    return Trajectory(y, u[:-1])


def impulse_response(A, B, C, steps=60):
    return np.array([C @ np.linalg.matrix_power(A, k) @ B for k in range(steps)])


def misfit(found, response):
    model = found.model
    error = impulse_response(model.A, model.B, model.C, len(response)) - response
    return np.linalg.norm(error) / np.linalg.norm(response)


@pytest.mark.parametrize(("noise", "tolerance"), [(0.0, 1e-6), (0.02, 0.01), (0.5, 0.1)])
def test_order_and_response_are_found_in_any_units_and_with_offsets(noise, tolerance):
    y, u = record(OSCILLATOR, 1000, np.random.default_rng(0), noise=noise)
    found = identify([Trajectory(1e-4 * y + 50, 1e3 * u - 7e3)])
    assert found.order == 2
    assert misfit(found, 1e-7 * impulse_response(*OSCILLATOR)) < tolerance
    assert found.equilibrium(u=np.array([-7e3])).x == pytest.approx(50, abs=1e-4 * tolerance)


def test_feedback_does_not_bias_the_model_and_the_innovations_are_kalmans():
    rng, (A, _, C) = np.random.default_rng(1), OSCILLATOR
    found = identify([record(OSCILLATOR, 20_000, rng, noise=0.3, load=0.2, gain=np.array([[0.3]]))])
    assert misfit(found, impulse_response(*OSCILLATOR)) < 0.06
    P = scipy.linalg.solve_discrete_are(A.T, C.T, 0.2**2 * np.eye(2), 0.3**2)
    assert found.model.covariance == pytest.approx(C @ P @ C.T + 0.3**2, rel=0.06)
    kalman = A @ P @ C.T / (C @ P @ C.T + 0.3**2)
    assert found.model.C @ found.model.K == pytest.approx(C @ kalman, rel=0.1)


def test_each_input_has_its_own_dead_time():
    A, B, C = OSCILLATOR[0], np.array([[0.3, -0.4], [0.5, 0.1]]), np.eye(2)
    found = identify([record((A, B, C), 1500, np.random.default_rng(2), delays=[3, 40])])
    assert (found.delays, found.order) == ((3, 40), 45)
    plain, late = impulse_response(A, B, C, 100), np.zeros((100, 2, 2))
    late[3:, :, 0], late[40:, :, 1] = plain[:-3, :, 0], plain[:-40, :, 1]
    assert misfit(found, late) < 0.01


def test_a_sum_of_sines_shows_neither_a_dead_time_nor_states_that_are_not_there():
    rng, (A, B, C) = np.random.default_rng(6), OSCILLATOR
    rates = np.geomspace(0.01, 1, 12)
    u = np.sin(np.outer(np.arange(1500), rates) + rng.uniform(0, 7, 12)).sum(axis=1, keepdims=True)
    y = scipy.signal.dlsim((A, B, C, 0, 1), u)[1] + 0.1 * rng.standard_normal(u.shape)
    found = identify([Trajectory(y, u)])
    assert (found.order, found.delays) == (2, (0,))
    assert misfit(found, impulse_response(*OSCILLATOR)) < 0.02


def test_many_short_runs_of_an_unstable_plant():
    system = np.array([[1, 0.05], [0.8, 1]]), np.array([[0], [0.05]]), np.array([[1.0, 0]])
    rng = np.random.default_rng(3)
    runs = [record(system, 12, rng, noise=1e-4, start=0.01) for _ in range(30)]
    found = identify(runs)
    assert np.sort(np.linalg.eigvals(found.model.A)) == pytest.approx([0.8, 1.2], abs=0.005)


def test_outputs_may_be_constant_or_repeated():
    y, u = record(OSCILLATOR, 500, np.random.default_rng(4))
    found = identify([Trajectory(np.hstack([y, 2 * y, np.ones_like(y)]), u)])
    assert found.order == 2
    assert misfit(found, impulse_response(*OSCILLATOR) * np.array([[1], [2], [0]])) < 0.02


def test_a_given_order_is_kept_or_refused():
    run = record(OSCILLATOR, 300, np.random.default_rng(5))
    assert [identify([run], order).order for order in (1, 3)] == [1, 3]
    with pytest.raises(InputError, match="`order`=500"):
        identify([run], 500)
    with pytest.raises(InputError, match="`order`=3"):
        identify([record(OSCILLATOR, 300, np.random.default_rng(5), noise=0)], 3)
    with pytest.raises(InputError, match="Record more"):
        identify([Trajectory(run.states[:5], run.inputs[:4])])
