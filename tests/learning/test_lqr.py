import numpy as np
import pytest
import scipy.linalg

from robustenkf.errors import InputError
from robustenkf.learning.diagnostics import cost_ratio, require_stabilisable
from robustenkf.learning.lqr import riccati_over, steady_riccati
from robustenkf.learning.weights import Weights, relative_error
from robustenkf.plants.linear import LinearSystem

SCALAR = Weights(np.eye(1), np.eye(1), 3 * np.eye(1))


def test_doubling_agrees_with_scipy_on_a_large_system():
    rng = np.random.default_rng(0)
    A, B = rng.standard_normal((70, 70)) / 8, rng.standard_normal((70, 20))
    weights = Weights(np.eye(70), np.eye(20), np.eye(70))
    exact = scipy.linalg.solve_continuous_are(A, B, weights.Q, weights.R)
    assert relative_error(steady_riccati(A, B, weights), exact) < 1e-9


def test_a_finite_horizon_has_the_closed_form_of_an_integrator():
    P = riccati_over(np.zeros((1, 1)), np.eye(1), SCALAR, 0.7)
    assert P.item() == pytest.approx((3 + np.tanh(0.7)) / (1 + 3 * np.tanh(0.7)))


@pytest.mark.parametrize(("gain", "expected"), [(1, 1), (2, (1 + 4) / (2 * 2)), (-1, np.inf)])
def test_the_cost_of_a_wrong_gain_on_an_integrator(gain, expected):
    system = LinearSystem(np.zeros((1, 1)), np.eye(1))
    assert cost_ratio(system, SCALAR, gain * np.eye(1), np.eye(1)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("pole", "message"), [(1, "unstable mode with eigenvalue 1"), (0, "undamped")]
)
def test_a_mode_that_no_input_reaches_is_named(pole, message):
    system = LinearSystem(np.diag([pole, -1.0]), np.array([[0.0], [1.0]]))
    with pytest.raises(InputError, match=message):
        require_stabilisable(system, undamped_is_fine=False)
