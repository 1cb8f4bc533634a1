import numpy as np
import scipy.linalg

from robustenkf.synthesis.cost import relative_error
from robustenkf.synthesis.enkf.forward import forward_enkf
from robustenkf.synthesis.kalman import Sensing, kalman_gain
from robustenkf.systems.pde.equations import discretise
from robustenkf.systems.sensors import Sensors, sensor_positions


def test_the_gain_on_heat_is_the_kalman_gain():
    n, m, dt, noise = 100, 10, 0.001, 0.01
    pde = discretise("heat", n, m, 1.0, nu=0.002)
    sensors = Sensors(sensor_positions(n, 10))
    C = np.eye(n)[sensors.indices]
    noises = np.full(10, noise), 0.1, np.full(m, 0.3), 0.1**2 * np.eye(n)
    sensing = Sensing(pde, pde.linearised(), np.eye(n), sensors, C, dt, *noises)
    gain, settled = forward_enkf(sensing, spread=1e-6)

    held = pde.linearised().held(dt)
    F, H = np.block([[held.A, held.B], [np.zeros((m, n)), np.eye(m)]]), np.pad(C, ((0, 0), (0, m)))
    W, V = dt * np.diag([0.1**2] * n + [0.3**2] * m), noise**2 * np.eye(10)
    S = scipy.linalg.solve_discrete_are(F.T, H.T, W, V)
    exact = S @ H.T @ np.linalg.inv(H @ S @ H.T + V)
    assert settled
    assert relative_error(gain, exact) < 0.005

    gain, settled = kalman_gain(sensing)
    assert settled
    assert relative_error(gain, exact) < 1e-7
