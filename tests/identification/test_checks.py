"""Each flawed experiment is named, and the cure that its warning gives is not."""

import numpy as np
import pytest
import scipy.signal

from robustenkf.builders.logs import fit_log

ROWS = 1000
SPRING = np.array([[0, 1], [-4, -0.8]]), np.array([[0, 1], [2, 0]]), np.eye(2), np.zeros((2, 2))
ROLES = pytest.mark.parametrize("role", ["states", "outputs"])


def noise(seed, *shape):
    return np.random.default_rng(seed).standard_normal((ROWS, *shape))


def levels(seed):
    return noise(seed).repeat(10)[:ROWS]


def sines(seed):
    rng = np.random.default_rng(seed)
    angles = np.outer(np.arange(ROWS), rng.uniform(0.01, 0.5, 10)) + rng.uniform(0, 7, 10)
    return np.sin(angles).sum(axis=1) / 3


def respond(system, u, dt=0.02):
    return scipy.signal.dlsim(scipy.signal.cont2discrete(system, dt), u)[1]


def flaws(role, y, u, **keywords):
    log = {"y": y, "u": u}
    model = fit_log(log, **{role: ["y"]}, inputs=["u"], sample_time=1, x_eq=0, u_eq=0, **keywords)
    return [warning for warning in model.warnings if "may be unstable" in warning]


def two_inputs(role, u1, u2, read_back=1e-3):
    u = np.column_stack([u1, u2])
    y = respond(SPRING, u) + 3e-4 * noise(8, 2)
    return flaws(role, y if role == "states" else y[:, 0], u + read_back * noise(9, 2))


@ROLES
@pytest.mark.parametrize("signal", [levels, sines])
def test_inputs_that_move_on_their_own_pass(role, signal):
    assert two_inputs(role, signal(0), signal(1), read_back=0) == []
    assert two_inputs(role, signal(0), signal(0) + 0.3 * signal(1)) == []


@ROLES
def test_an_input_that_holds_only_read_back_noise_is_named(role):
    [flaw] = two_inputs(role, levels(0), np.zeros(ROWS))
    assert "effect of u2," in flaw and "never moved" in flaw


@ROLES
@pytest.mark.parametrize("read_back", [1e-4, 1e-2])
def test_inputs_that_moved_together_are_named(role, read_back):
    [flaw] = two_inputs(role, levels(0), -0.7 * levels(0), read_back)
    assert "u1 or u2" in flaw and "moved together" in flaw


def pi_loop(role, added=0.0, setpoint=0.0):
    """ẋ = −0.05 x + 0.1 (u + load), with a slow load that is not logged."""
    y, u = 1e-3 * noise(0), added * levels(1)
    x = integral = 0.0
    for k, wanted in enumerate(setpoint * levels(2)):
        y[k] += x
        integral += 0.2 * (wanted - y[k])
        u[k] += 2 * (wanted - y[k]) + integral
        x = 0.951 * x + 0.0975 * (u[k] + 0.05 * np.sin(k / 30))
    return flaws(role, y, u + 1e-4 * noise(3))


@ROLES
def test_a_loop_with_no_excitation_of_its_own_is_named_and_both_cures_work(role):
    [flaw] = pi_loop(role)
    assert "effect of u," in flaw and "function of the past readings" in flaw
    assert pi_loop(role, added=1.0) == pi_loop(role, setpoint=0.5) == []


def test_a_good_log_of_an_unstable_plant_under_feedback_gets_no_warning():
    A, B = np.array([[1, 0.02], [0.2, 0.99]]), np.array([[0], [0.02]])
    K, dither = np.array([[25.0, 6.0]]), levels(0)[:, None]
    x = scipy.signal.dlsim((A - B @ K, B, np.eye(2), 0 * B, 1), dither)[1]
    log = {"x": x + 3e-4 * noise(1, 2), "u": dither - x @ K.T}
    model = fit_log(log, sample_time=0.02)
    assert model.reduced.fit["held_out_error"] > 0.1 and model.warnings == ()


def test_one_of_three_states_is_not_the_whole_state():
    lags = scipy.signal.zpk2ss([], [-0.05, -1, -2], 0.1)
    y = respond(lags, levels(0), dt=0.2)[:, 0] + 3e-4 * noise(1)
    [flaw] = flaws("states", y, levels(0))
    assert "(y) are not the whole state, which has 3" in flaw and "`outputs`" in flaw
    assert flaws("outputs", y, levels(0)) == []


def test_too_low_a_rank_is_named():
    u = np.column_stack([levels(0), levels(1)])
    [flaw] = flaws("states", respond(SPRING, u) + 1e-4 * noise(2, 2), u, rank=1)
    assert "raise `rank`" in flaw


@pytest.mark.parametrize(("size", "expected"), [(0, 0), (0.01, 0), (0.1, 1)])
def test_noise_that_biases_dmdc_is_named(size, expected):
    u = np.column_stack([levels(0), levels(1)])
    y = respond(SPRING, u) + size * noise(2, 2)
    assert ["Noise in the logged" in flaw for flaw in flaws("states", y, u)] == [True] * expected
    assert flaws("outputs", y, u) == []
