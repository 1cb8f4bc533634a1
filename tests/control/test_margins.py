"""Margins against python-control, and against the poles of a loop that is built independently."""

import control
import numpy as np
import pytest

import robustenkf as rk
from robustenkf.control.loop import Loop
from robustenkf.control.margins import loop_margins

pytestmark = pytest.mark.filterwarnings("ignore::robustenkf.RobustEnKFWarning")
OPTIONS = [
    {},
    {"robust": "matched"},
    {"robust": "integral"},
    {"robust": "paper"},
    {"robust": "integral", "integrate": [0]},
    {"robust": "matched", "sensors": [0, 1], "integrate": [0]},
]


def problem(seed, m, options):
    rng = np.random.default_rng(seed)
    plant = control.ss(rng.standard_normal((3, 3)), rng.standard_normal((3, m)), np.eye(3), 0)
    controller = rk.learn(plant, dt=0.05, **options)
    held = plant.sample(0.05)
    return held[options.get("sensors", [0, 1, 2]), :], controller


@pytest.mark.parametrize("options", OPTIONS)
def test_the_linear_part_is_the_law_near_rest(options):
    _, controller = problem(0, 2, options)
    law = controller.to_statespace()
    readings = 1e-6 * np.random.default_rng(1).standard_normal((law.ninputs, 20))
    expected = control.forced_response(law, U=readings).outputs
    assert np.transpose([controller(y) for y in readings.T]) == pytest.approx(
        expected, rel=1e-7, abs=1e-16
    )


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("seed", range(2))
def test_one_input_has_the_margins_of_python_control(seed, options):
    held, controller = problem(seed, 1, options)
    frequencies = np.geomspace(1e-3, 0.99999 * np.pi / 0.05, 1500)
    loop = control.frd(-controller.to_statespace() * held, frequencies, smooth=True)
    _, phases, _, _, crossovers, _ = control.stability_margins(loop, returnall=True)
    assert controller.margins["phase"] == pytest.approx(min(abs(phases)), rel=1e-3)
    assert controller.margins["delay"] == pytest.approx(
        min(np.radians(phases % 360) / crossovers), rel=1e-3
    )


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize(("seed", "m"), [(0, 1), (1, 1), (2, 2), (3, 2), (4, 2)])
def test_the_poles_leave_the_unit_circle_at_each_margin(seed, m, options):
    held, controller = problem(seed, m, options)
    law, (low, high, phase, _) = controller.to_statespace(), controller.margins.values()

    def is_stable(k):
        top = [held.A + k * held.B @ law.D @ held.C, k * held.B @ law.C]
        return abs(np.linalg.eigvals(np.block([top, [law.B @ held.C, law.A]]))).max() < 1 + 1e-9

    assert all(map(is_stable, np.geomspace(max(1.001 * low, 1e-2), 0.999 * high, 30)))
    assert not is_stable(1.001 * high)
    assert not low or not is_stable(0.999 * low)
    assert all(map(is_stable, np.exp(1j * np.radians(np.linspace(0, 0.999 * min(phase, 180))))))
    assert phase == np.inf or not is_stable(np.exp(1.001j * np.radians(phase)))


@pytest.mark.parametrize("peak", [1.0, 1.01, 1.02, 1.03, 1.04])
def test_two_crossovers_close_together_are_both_seen(peak):
    band = control.tf([peak, 0], [1, peak, peak**2]) * control.tf([-1, 1], [1, 1])
    L, frequencies = control.ss(band).sample(0.1), np.geomspace(0.9, 1.1, 2000)
    L = L * (1.0001 / abs(L(np.exp(0.1j * frequencies))).max())  # above 1 in a band of 1.4%
    phases = control.stability_margins(control.frd(L, frequencies), returnall=True)[1]
    margins, _ = loop_margins(Loop(L.A - L.B @ L.C, L.B, -L.C, None, None, 0.1, 0), 1e-6)
    assert len(phases) == 2 and margins.phase == pytest.approx(min(abs(phases)), rel=1e-3)


def test_a_thin_margin_is_warned_of_with_a_remedy_that_works(quadrotor, recwarn):
    with pytest.warns(rk.RobustEnKFWarning, match=r"thin margin.*to 1\.19.*`sampled=True`"):
        rk.learn(quadrotor(), dt=0.05)
    assert rk.learn(quadrotor(), dt=0.05, sampled=True).margins["gain_high"] > 1.9
    assert not recwarn


def test_an_unstable_loop_has_no_margins():
    with pytest.warns(rk.RobustEnKFWarning, match="the loop is unstable"):
        controller = rk.learn(rk.Plant.linear(1.0, 1.0), dt=2)
    assert controller.margins == {"gain_low": 1, "gain_high": 1, "phase": 0, "delay": 0}


@pytest.mark.parametrize("A", [[[1.0]], [[50.0]], [[1, 0.1], [0.1, -5]]])
def test_an_unstable_plant_is_lost_at_its_lower_gain_margin(A):
    B = np.ones((len(A), 1))
    controller = rk.learn(rk.Plant.linear(A, B), dt=0.005)
    slowest = np.linalg.eigvals(A - controller.margins["gain_low"] * B @ controller.K).real.max()
    assert slowest == pytest.approx(0, abs=1e-6)


def test_an_estimator_is_not_blamed_for_the_hold():
    plant = rk.Plant.linear([[0, 1], [0, 0]], [0, 1])
    with pytest.warns(rk.RobustEnKFWarning, match="unstable.*`sampled=True`"):
        rk.learn(plant, dt=0.05, sensors=[0, 1], q=2500)


def test_a_gain_that_is_too_weak_is_not_told_to_weaken():
    plant = rk.Plant.linear([[0, 1], [2, -0.5]], [0, 1])
    with pytest.warns(rk.RobustEnKFWarning, match="thin margin.*lower `r`"):
        rk.learn(plant, horizon=0.5, g=3, dt=0.02)


def test_a_delay_beyond_the_margin_is_named():
    plant = rk.Plant.linear([[0.0]], [1])  # K = 1, so the delay margin is about π/2
    controller = rk.learn(plant, dt=0.1)
    with pytest.warns(rk.RobustEnKFWarning, match=r"delay of 1\.6 exceeds .* 1\.5"):
        rk.evaluate(plant, controller, delay=16, rollouts=1, horizon=5)
