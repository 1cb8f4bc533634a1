import numpy as np
import pytest
import scipy.signal
import scipy.sparse

import robustenkf as rk

pytestmark = pytest.mark.filterwarnings("error::robustenkf.RobustEnKFWarning")
A, B = np.array([[0, 1], [-2, -0.5]]), np.array([[0], [1.0]])


def test_a_function_is_linearised_at_its_operating_point():
    plant = rk.Plant(
        n_states=2,
        n_inputs=1,
        rhs=lambda x, u: [x[1], u[0] ** 2 - np.sin(x[0])],
        x_eq=[1, 0],
        u_eq=np.sin(1) ** 0.5,
        measurement=lambda x: [np.cos(x[0])],
    )
    model = plant.linearise()
    assert isinstance(model, scipy.signal.StateSpace) and model.dt is None
    exact = [[0, 1, 0], [-np.cos(1), 0, 2 * np.sin(1) ** 0.5], [-np.sin(1), 0, 0]]
    assert np.block([[model.A, model.B], [model.C, model.D]]) == pytest.approx(
        np.array(exact), abs=1e-7
    )


@pytest.mark.parametrize(
    ("make", "dt"),
    [
        (lambda: rk.Plant.linear(A, B), None),
        (lambda: rk.Plant.linear(A, B, dt=0.1), 0.1),
        (lambda: rk.Plant.linear(2 * A, 2 * B, E=2 * np.eye(2)), None),
        (lambda: rk.Plant.linear(scipy.sparse.csr_array(A), B), None),
        (lambda: rk.Plant(n_states=2, n_inputs=1, step=lambda x, u: A @ x + B @ u, dt=0.1), 0.1),
    ],
)
def test_every_kind_of_plant_gives_its_matrices(make, dt):
    model = (plant := make()).linearise()
    assert np.hstack([model.A, model.B]) == pytest.approx(np.hstack([A, B]), abs=1e-9)
    assert model.dt == dt and (model.C == np.eye(2)).all()
    model.A[:] = 0
    assert plant.linearise().A.any()


def test_heat_has_the_poles_of_its_waves():
    poles = np.linalg.eigvals(rk.Plant.pde("heat", points=16, actuators=4, nu=0.5).linearise().A)
    assert np.sort(-poles.real)[:5] == pytest.approx(
        0.5 * (2 * np.pi * np.array([0, 1, 1, 2, 2])) ** 2, abs=1e-8
    )


def test_uncertain_matrices_are_warned_of():
    rng = np.random.default_rng(0)
    plant = rk.Plant(
        n_states=1,
        n_inputs=1,
        step=lambda x, u: np.tanh(x + u) + 0.1 * rng.normal(),
        dt=1,
        noisy=True,
        repeats=16,
    )
    with pytest.warns(rk.RobustEnKFWarning, match="uncertain by about"):
        plant.linearise()


def test_a_large_plant_is_refused():
    with pytest.raises(rk.InputError, match="up to 2500 states, and this plant has 3000"):
        rk.Plant.linear(-scipy.sparse.eye_array(3000), np.ones(3000)).linearise()
