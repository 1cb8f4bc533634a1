import itertools

import numpy as np
import pytest

from robustenkf.common.arrays import Trajectory
from robustenkf.errors import InputError
from robustenkf.identification.dmdc import fit_dmdc
from robustenkf.identification.excitation import excite
from robustenkf.systems.linear import LinearStepper, LinearSystem

DT = 0.05
DOUBLE_INTEGRATOR = LinearSystem(np.array([[0.0, 1.0], [0.0, 0.0]]), np.array([[0.0], [1.0]]))


def random_system(seed, n=4, m=2):
    rng = np.random.default_rng(seed)
    return LinearSystem(rng.standard_normal((n, n)) - 2 * np.eye(n), rng.standard_normal((n, m)))


def record(step, count=3, steps=80):
    (n, m), rng = step.B.shape, np.random.default_rng(0)
    initial = rng.standard_normal((count, n))
    return excite(step, initial, m, steps=steps, amplitude=1.0, hold=2, rng=rng)


@pytest.mark.parametrize("system", [DOUBLE_INTEGRATOR, *map(random_system, range(5))])
def test_clean_data_gives_back_the_system(system):
    fitted = fit_dmdc(record(system.stepper(DT)), DT, rank=None)
    assert abs(fitted.system.A - system.A).max() < 1e-9
    assert abs(fitted.system.B - system.B).max() < 1e-9
    assert fitted.fit["held_out_error"] < 1e-9


def test_noisy_data_gives_the_model_of_pydmd():
    import pydmd  # which loads scikit-learn and xarray, so only one worker should

    [(states, inputs)] = record(random_system(0).stepper(DT), count=1, steps=300)
    states = states + 0.003 * np.random.default_rng(1).standard_normal(states.shape)
    ours = fit_dmdc([Trajectory(states, inputs)], DT, rank=4).system.stepper(DT)
    theirs = pydmd.DMDc(svd_rank=-1)
    theirs.fit(states.T, inputs.T)
    A = theirs.basis @ theirs.operator.as_numpy_array @ theirs.basis.T
    assert abs(ours.A - A).max() < 1e-10
    assert abs(ours.B - theirs.B).max() < 1e-10


def test_the_rank_is_what_the_data_supports():
    embedding = np.random.default_rng(2).standard_normal((4, 30))
    data = [Trajectory(z @ embedding, u) for z, u in record(random_system(0).stepper(DT))]
    assert fit_dmdc(data, DT, rank=None).fit["rank"] == 4
    with pytest.raises(InputError, match="span only 4 dimensions"):
        fit_dmdc(data, DT, rank=6)


def test_the_held_out_error_shows_a_rank_that_is_too_low():
    assert fit_dmdc(record(random_system(0).stepper(DT)), DT, rank=2).fit["held_out_error"] > 0.1


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        (lambda z, u: u * [1, 0], "input 2 is zero"),
        (lambda z, u: u[:, [0, 0]], "move together"),
        (lambda z, u: np.round(-z[:-1, :2], 6), "pure state feedback"),
    ],
)
def test_inputs_that_cannot_identify_b_are_refused(inputs, message):
    data = [Trajectory(z, inputs(z, u)) for z, u in record(random_system(0).stepper(DT))]
    with pytest.raises(InputError, match=message):
        fit_dmdc(data, DT, rank=4)


def test_a_model_with_no_real_logarithm_is_refused():
    data = record(LinearStepper(np.diag([-0.5, 0.9]), np.ones((2, 1))))
    with pytest.raises(InputError, match=r"eigenvalue -0\.5, so it has no real logarithm"):
        fit_dmdc(data, DT, rank=None)


def test_a_runaway_log_still_gives_back_every_mode():
    system = LinearSystem(np.array([[0.0, 1.0], [9.81, -0.1]]), np.array([[0.0], [1.0]]))
    step, inputs = system.stepper(DT), np.random.default_rng(0).standard_normal((200, 1))
    states = np.array(list(itertools.accumulate(inputs, step, initial=np.ones(2))))
    assert abs(states).max() > 1e12
    assert abs(fit_dmdc([Trajectory(states, inputs)], DT, None).system.A - system.A).max() < 1e-6


def test_a_rounded_log_of_pure_feedback_is_refused():
    step, K = DOUBLE_INTEGRATOR.stepper(DT), np.array([[4.0], [3.0]])
    states = [np.ones(2)]
    for _ in range(400):
        states.append(step(states[-1], -states[-1] @ K))
    with pytest.raises(InputError, match="pure state feedback"):
        fit_dmdc([Trajectory(np.round(states, 3), np.round(-np.array(states) @ K, 3))], DT, None)


def test_a_long_piece_after_short_ones_is_not_held_out_whole():
    step = random_system(0).stepper(DT)
    fitted = fit_dmdc(record(step, count=4, steps=1) + record(step, count=1), DT, rank=None)
    assert fitted.fit["held_out_error"] < 1e-9


def test_too_little_data_is_refused():
    with pytest.raises(InputError, match="too few"):
        fit_dmdc(record(random_system(0).stepper(DT), count=1, steps=3), DT, rank=None)
