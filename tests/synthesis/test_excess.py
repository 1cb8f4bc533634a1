"""The estimate of the cost that is left to gain, against its adjoint equation."""

import numpy as np
import pytest
import scipy.integrate

from robustenkf.synthesis.cost import Weights
from robustenkf.synthesis.riccati import solve_riccati
from robustenkf.synthesis.subspace.excess import History, Sample
from robustenkf.synthesis.subspace.intervals import Interval
from robustenkf.synthesis.subspace.projection import Projected
from robustenkf.systems.linear import LinearSystem


def test_the_gradients_error_follows_the_transposed_loop_backward():
    """Under a stray force f, −dδ/dt = (A − B K)ᵀδ + P f + pull, and δ ends at 0."""
    model = LinearSystem(np.array([[-1, 6], [0, -2.0]]), np.array([[0], [1.0]]))  # far from normal
    weights = Weights(np.eye(2), np.array([[3.0]]), np.eye(2))
    solution = solve_riccati(model, weights, None)
    closed, force, pull = model.A - model.B @ solution.K, np.array([0.3, -1]), np.array([2, 0.5])

    held, times = LinearSystem(closed, np.eye(2)).held(0.1), np.linspace(0, 2, 21)
    states = [np.ones(2)]
    for _ in times[1:]:
        states.append(held.A @ states[-1] + held.B @ force)
    samples = [Sample(x[None], 0, pull[None], 0, 0, 0, 0) for x in states]
    history = History(samples, [Interval(0.1, 1, solution.K, held.A, held.A, held.B)] * 20)
    estimate = history.excess(Projected(model, weights, model, solution), impulses=slice(0))

    def backward(t, error):
        return closed.T @ error + solution.P @ force + pull

    errors = scipy.integrate.solve_ivp(backward, (0, 2), [0, 0], t_eval=times, rtol=1e-10).y
    exact = scipy.integrate.trapezoid((model.B.T @ errors)[0] ** 2 / 3, times)
    assert estimate == pytest.approx([exact], rel=1e-5)
