"""Trials with a reference, against exact responses and python-control's step_info."""

import numpy as np
import pytest

import robustenkf as rk
from robustenkf.errors import InputError
from robustenkf.evaluation import engines, rollouts

A, B = np.array([[0, 1], [0, 0.0]]), np.array([[0], [1.0]])
pytestmark = pytest.mark.filterwarnings("error::robustenkf.RobustEnKFWarning")


@pytest.fixture(scope="module")
def cart():
    return rk.Plant.linear(A, B, C=[[1, 0]], x_eq=[5, 0])


@pytest.fixture(scope="module")
def controller(cart):
    return rk.learn(cart, q=100, dt=0.02)


def pd(x, reference):
    """With ω = 2 and ζ = 0.4."""
    return 4 * (reference - x[0]) - 1.6 * x[1]


def means(trial, policy="policy"):
    return {name: values.mean() for name, values in trial.rollouts[policy].items()}


@pytest.mark.parametrize(("reference", "start"), [(3, 0), (lambda t: 5 - 2 * (t >= 1), 1)])
def test_a_step_as_python_control_measures_it(cart, reference, start, monkeypatch):
    control = pytest.importorskip("control")
    monkeypatch.setattr(rollouts, "_MOST_STATES", 14)  # so that crossings fall between stretches
    dt, times = 0.01, 0.01 * np.arange(801)
    held = control.c2d(control.ss(A, B, np.eye(2), 0), dt)
    loop = control.ss(held.A - held.B @ [[4, 1.6]], 4 * held.B, [[1, 0]], 0, dt)
    info = control.step_info(loop, times, SettlingTimeThreshold=0.05)
    errors = 2 * (control.step_response(loop, times).outputs - 1)
    trial = rk.evaluate(cart, pd, reference=reference, initial=[5, 0], dt=dt, horizon=start + 8)
    found, squares = means(trial), np.sum(errors**2) * dt - 2 * dt * (not start)
    assert 100 * found["overshoot"] == pytest.approx(info["Overshoot"])
    assert found["rise_time"] == pytest.approx(info["RiseTime"], abs=dt)
    assert found["settling_time"] == pytest.approx(start + info["SettlingTime"])
    assert found["ratio"] == pytest.approx(abs(errors[-1]) / 2)
    assert found["rms_error"] ** 2 == pytest.approx(squares / (start + 8), rel=1e-5)
    assert found["cost"] - found["effort"] == pytest.approx(squares, rel=1e-5)


def test_a_rise_is_timed_wherever_it_starts():
    """A ramp of slope 1 from t = 1 to 2, which begins before the jump and after a first swing."""
    plant = rk.Plant.linear([[0.0]], [[1.0]])
    inputs = np.repeat([-2.0, 0, 1, 1, 0, 0], 50)

    class Schedule:
        sample = -1

        def __call__(self, x):
            self.sample += 1
            return inputs[self.sample]

    trial = rk.evaluate(
        plant, Schedule(), reference=lambda t: 1.0 * (t > 1.5), initial=[1], dt=0.01, horizon=3
    )
    assert (means(trial)["rise_time"], means(trial)["overshoot"]) == pytest.approx((0.8, 0))


def test_rollouts_that_make_no_step_are_left_out(cart):
    keywords = {"reference": 3, "dt": 0.02, "horizon": 5}
    trial = rk.evaluate(cart, {"pd": pd, "none": None}, initial=[[5, 0], [3.01, 1]], **keywords)
    first, second = trial.rollouts["pd"]["overshoot"]
    assert np.isnan(second) and trial.table.loc["pd", "overshoot_mean"] == first
    assert trial.table.loc["none", "rise_time_mean"] == np.inf
    at_rest = rk.evaluate(cart, pd, initial=[3, 0], **keywords)
    assert "overshoot_mean" not in at_rest.table and means(at_rest)["ratio"] == 0


def test_a_sinusoid_that_nothing_follows_and_its_figure(cart, controller):
    policies = {"none": None, "learned": controller}
    trial = rk.evaluate(
        cart, policies, reference=lambda t: 5 + 2 * np.sin(np.pi * t), initial=[5, 0], horizon=4.5
    )
    assert means(trial, "none")["rms_error"] == pytest.approx(2**0.5)
    assert means(trial, "none")["ratio"] == pytest.approx(1)
    assert means(trial, "learned")["ratio"] < 0.02 and "overshoot" not in trial.rollouts["none"]
    times, drawn = trial.plot().axes[1].lines[0].get_data()
    assert drawn == pytest.approx(5 + 2 * np.sin(np.pi * times))
    assert trial.courses["learned"].outputs[1] == pytest.approx(
        trial.courses["learned"].field[:, :1]
    )


def test_an_entry_without_weight_is_no_error():
    plant, keywords = rk.Plant.linear(A, B), {"initial": [0, 1], "dt": 0.1, "horizon": 2}
    trial = rk.evaluate(plant, {"policy": None}, reference=lambda t: [t, 7], q=[1, 0], **keywords)
    assert means(trial)["rms_error"] < 1e-12


@pytest.mark.parametrize("is_kept", [True, False])
def test_the_recorded_loop_follows_as_the_controller_does(monkeypatch, is_kept):
    monkeypatch.setattr("robustenkf.control.path._MOST_KEPT", 10_000 * is_kept)

    def step(x, u):
        return x + 0.02 * np.array([x[1], u[0] - np.sin(x[0])])

    used, make = [], engines._recorded_engine
    monkeypatch.setattr(engines, "_recorded_engine", lambda *a: used.append(make(*a)) or used[-1])
    monkeypatch.setattr(engines, "_FRAMES", 300_000)
    plant = rk.Plant(n_states=2, n_inputs=1, step=step, dt=0.02, output=lambda x: x[0])
    learned = rk.learn(plant, q=100, integrate=[0], delay=2, sensors=[0], robust="integral")
    follower = learned.follow(np.sin)
    trial = rk.evaluate(plant, follower, initial=[[0.1, 0]] * 300, horizon=6, noise=0)
    x, late, errors = np.array([0.1, 0]), [[0.0], [0.0]], []
    for k in range(300):
        late.append(follower(x[:1]))
        x = step(x, late.pop(0))
        errors.append(abs(x[0] - np.sin(0.02 * (k + 1))))
    assert any(used) == is_kept
    assert trial.courses["policy"].norm_mean[1:] == pytest.approx(errors, abs=1e-9)


def test_whose_reference_it_is(cart, controller):
    keywords = {"initial": [5, 0], "horizon": 3}
    policies = {"plain": controller, "following": controller.follow(6), "pd": pd}
    table = rk.evaluate(cart, policies, **keywords).table
    assert table["cost_mean"]["plain"] == table["cost_mean"]["following"]
    assert table["ratio_mean"]["pd"] < 0.1
    rk.evaluate(cart, policies, reference=lambda t: 6.0, **keywords)
    with pytest.warns(rk.RobustEnKFWarning, match="'following' follows a reference of its own"):
        other = rk.evaluate(cart, policies, reference=7, **keywords)
    assert means(other, "following")["ratio"] == pytest.approx(0.5, abs=0.01)


def test_a_default_of_ones_own_stays_without_a_reference(cart):
    trial = rk.evaluate(cart, lambda x, reference=6: pd(x, reference), dt=0.05, horizon=12)
    assert trial.courses["policy"].field[-1, 0] == pytest.approx(6, abs=0.01)


def test_a_far_reference_is_no_divergence(cart, controller):
    assert not rk.evaluate(cart, controller, reference=1e9, rollouts=2).table["diverged"].any()


def test_what_is_refused_or_warned_of(cart, controller):
    with pytest.raises(InputError, match=r"must give shape \(1,\)"):
        rk.evaluate(cart, controller, reference=[1, 0])
    with pytest.raises(InputError, match=r"'mine' follows 1 outputs, but .* 2 states"):
        rk.evaluate(rk.Plant.linear(A, B), {"mine": controller.follow(1)})
    varying = rk.Plant(n_states=1, n_inputs=1, rhs=lambda x, u: (2 + x) * u)
    with pytest.raises(InputError, match="'mine' cannot follow the `reference`"):
        rk.evaluate(varying, {"mine": rk.learn(varying, known_b=False)}, reference=1)
    with pytest.warns(rk.RobustEnKFWarning, match="end at t=1, before the `reference` has moved"):
        rk.evaluate(cart, pd, reference=lambda t: 5 + (t >= 1), dt=0.1, horizon=1)
    plant = rk.Plant.linear(A, B)
    with pytest.warns(rk.RobustEnKFWarning, match="The plant cannot follow"):
        rk.evaluate(plant, rk.learn(plant), reference=[0, 1], rollouts=1)


def test_a_comparison_is_a_unit_step():
    plant, keywords = (
        rk.Plant.linear(A, B, C=[[1, 0]]),
        {"initial": [0, 0], "dt": 0.1, "horizon": 4},
    )
    steps = lambda t: t >= 1, lambda t: float(t >= 1)
    first, second = (means(rk.evaluate(plant, pd, reference=r, **keywords)) for r in steps)
    assert first == second


def test_another_dt_is_refused_for_the_references_sake(cart, controller):
    with pytest.raises(InputError, match="follows a `reference`, and must be called every"):
        rk.evaluate(cart, controller, reference=6, dt=0.01, horizon=1)


def test_a_field_that_follows_is_drawn_beyond_its_reference():
    """On the logarithmic scale that ends at the calmest field, all of them were one colour."""
    plant = rk.Plant.pde("heat", points=20)
    trial = rk.evaluate(plant, {"none": None}, reference=np.full(20, 0.2), rollouts=1)
    scale = next(image.norm for axes in trial.plot().axes for image in axes.images)
    assert (scale.vmax, scale(0.15)) == pytest.approx((0.3, 0.75))
