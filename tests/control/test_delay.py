"""Design for dead time, against SciPy's optimum for the plant with a shift register."""

import control
import numpy as np
import pytest
import scipy.io
import scipy.linalg

import robustenkf as rk

pytestmark = pytest.mark.filterwarnings("error::robustenkf.RobustEnKFWarning")
A, B, DT = np.array([[0, 1], [-2, -0.3]]), np.array([[0.2, 0], [0, 1.0]]), 0.1
HELD = control.ss(A, B, np.eye(2), 0).sample(DT)


def run(controller, delay, samples, x=(1.0, 0.0), d=0.0, read=slice(None), **keywords):
    x, late, inputs = np.array(x), [np.zeros(2)] * delay, []
    for _ in range(samples):
        inputs.append(controller(x[read], **keywords))
        late.append(inputs[-1])
        x = HELD.A @ x + HELD.B @ (late.pop(0) + d)
    return x, np.array(inputs)


@pytest.mark.parametrize("delay", [1, 7])
def test_it_is_the_optimal_control_of_the_plant_with_its_delay(delay):
    n = 2 + 2 * delay
    F, G = np.eye(n, k=2), np.eye(n, 2, 2 - n)
    F[:2, :4] = np.hstack([HELD.A, HELD.B])
    Q, R = np.diag([20, 20] + [0] * 2 * delay), np.eye(2)
    P = scipy.linalg.solve_discrete_are(F, G, Q, R)
    K, z, expected = np.linalg.solve(R + G.T @ P @ G, G.T @ P @ F), np.eye(n)[0], []
    for _ in range(30):
        expected.append(-K @ z)
        z = F @ z + G @ expected[-1]
    controller = rk.learn(HELD, q=20, delay=delay)
    assert run(controller, delay, 30)[1] == pytest.approx(np.array(expected), abs=1e-9)


def test_it_holds_a_loop_that_the_delay_would_destabilise():
    designed, plain = rk.learn(HELD, q=20, delay=8), rk.learn(HELD, q=20)
    with pytest.warns(rk.RobustEnKFWarning, match=r"exceeds .*`learn\(delay=8\)`|diverged"):
        trial = rk.evaluate(HELD, {"designed": designed, "plain": plain}, rollouts=3, horizon=20)
    assert trial.table["ratio_mean"]["designed"] < 1e-6 < 10 < trial.table["ratio_mean"]["plain"]


def test_a_trial_with_another_delay_is_warned_of():
    with pytest.warns(rk.RobustEnKFWarning, match="delay of 0 differs from the 2 "):
        rk.evaluate(HELD, rk.learn(HELD, q=20, delay=20), delay=0, rollouts=1, horizon=1)


@pytest.mark.parametrize(
    "options",
    [{}, {"sensors": [0], "robust": "integral"}, {"integrate": [0], "robust": "matched"}],
    ids=str,
)
@pytest.mark.parametrize("delay", [3, 60])
def test_the_margins_are_those_of_the_loop_with_its_delay(delay, options):
    plant = HELD[:, 1]
    controller = rk.learn(plant, q=5, delay=delay, **options)
    law, (low, high, phase, _) = controller.to_statespace(), controller.margins.values()
    late = control.ss(np.eye(delay, k=1), np.eye(delay)[:, -1:], np.eye(1, delay), 0, DT)
    loop = law * plant[options.get("sensors", [0, 1]), :] * late

    def is_stable(k):
        return abs(np.linalg.eigvals(loop.A + k * loop.B @ loop.C)).max() < 1 + 1e-9

    assert low == 0 and all(map(is_stable, np.linspace(0.01, 0.999 * high, 20)))
    assert not is_stable(1.001 * high)
    assert all(map(is_stable, np.exp(1j * np.radians(np.linspace(0, 0.999 * min(phase, 180), 20)))))
    assert phase == np.inf or not is_stable(np.exp(1.001j * np.radians(phase)))


@pytest.mark.parametrize(
    "options",
    [
        {"robust": "integral", "bound": 1},
        {"integrate": [0, 1]},
        {"robust": "integral", "bound": 1, "sensors": [0, 1]},
    ],
    ids=str,
)
def test_a_constant_disturbance_leaves_no_offset(options):
    controller = rk.learn(HELD, q=5, delay=6, **options)
    assert abs(run(controller, 6, 4000, d=0.9)[0]).max() < 1e-5


@pytest.mark.parametrize("robust", ["matched", "integral", "paper"])
def test_the_loop_has_the_poles_that_it_would_have_with_no_delay(robust):
    gain = {"bandwidth": 1.0} if robust == "integral" else {"layer": 1.0}
    options = {"robust": robust, "scale": [2, 0.5], "integrate": [0], **gain}
    late = control.ss(np.eye(4, k=2), np.eye(4, 2, -2), np.eye(2, 4), 0, DT)
    prompt, delayed = (
        control.feedback(plant, rk.learn(HELD, delay=delay, **options).to_statespace(), 1).poles()
        for plant, delay in ((HELD, 0), (HELD * late, 2))
    )
    assert np.poly(delayed) == pytest.approx(np.pad(np.poly(prompt), (0, 8)), abs=1e-9)


def test_a_set_point_is_held():
    x, _ = run(rk.learn(HELD, delay=6), 6, 400, setpoint=[2.0, 0.0])
    assert x == pytest.approx([2, 0], abs=1e-6)


def test_it_is_saved_in_a_format_that_older_releases_refuse():
    controller = rk.learn(HELD, delay=4, integrate=[0], robust="integral")
    controller.save("law.npz")
    controller.export("law.mat")
    loaded = rk.load_controller("law.npz")
    assert np.load("law.npz")["format_version"] == 3
    assert loaded.delay == scipy.io.loadmat("law.mat")["delay"] == 4
    assert (run(loaded, 4, 20)[1] == run(controller, 4, 20)[1]).all()


def test_a_cart_with_a_thin_margin_is_told_to_slow_down():
    plant = rk.Plant.linear([[0, 1], [0, 0]], [0, 1])
    with pytest.warns(rk.RobustEnKFWarning, match=r"dead time is the cause. Raise `r`"):
        rk.learn(plant, dt=0.1, sampled=True, delay=20, q=5)
    assert rk.learn(plant, dt=0.1, sampled=True, delay=20, q=5, r=100).margins["gain_high"] > 1.4


def test_an_unstable_plant_with_a_thin_margin_needs_a_shorter_delay():
    plant = rk.Plant.linear([[1.0]], [1])
    for r in (1e-2, 1, 1e3):
        with pytest.warns(rk.RobustEnKFWarning, match=r"dead time is the cause.*Shorten it"):
            rk.learn(plant, dt=0.02, sampled=True, delay=75, r=r)
    assert rk.learn(plant, dt=0.02, sampled=True, delay=10).margins["phase"] > 30


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"delay": -1}, "`delay` is -1"),
        ({"delay": 1.5}, "`delay` is 1.5"),
        ({"delay": 300}, "no feedback can catch it"),
        ({"delay": 10**6}, "fewer samples"),
        ({"delay": 2, "known_b": False}, "known_b=False` does not combine"),
    ],
)
def test_what_cannot_be_designed_for(options, message):
    plant = rk.Plant(n_states=1, n_inputs=1, rhs=lambda x, u: x + (1 + x) * u)
    with pytest.raises(rk.InputError, match=message):
        rk.learn(plant, dt=0.1, **options)


def test_the_command_line_tries_the_delay_that_it_designs_for(experiment):
    np.savez("plant.npz", A=A, B=B)
    command = "pde=matrices pde.path=plant.npz pde.dt=0.1 cost.q=20 rollouts=2 disturbance=none"
    run = experiment(f"{command} controller.delay=8 controller.sampled=true pde.horizon=20")
    assert run.record["system"]["delay"] == 8 and not run.record["warnings"]
    assert run.results.headline["ratio_mean"]["robust"] < 1e-4
    early = experiment(f"{command} controller.delay=8 controller.sampled=true plant.delay=0")
    assert any("differs from" in warning for warning in early.record["warnings"])
