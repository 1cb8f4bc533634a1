"""Controllers that follow a reference, in a loop of the test's own with SciPy's discretisation."""

import copy
import pickle

import numpy as np
import pytest
import scipy.interpolate
import scipy.linalg
import scipy.signal
import scipy.sparse

import robustenkf as rk
from robustenkf.app.results.cache import digest

pytestmark = pytest.mark.filterwarnings("error::robustenkf.RobustEnKFWarning")

MOTOR = np.array([[0, 1, 0], [0, -0.1, 5], [0, -5, -100]]), np.array([[0], [0], [100.0]])
CART = np.array([[0, 1], [0, 0.0]]), np.array([[0], [1.0]])
TANKS = np.array([[-1, 0], [1, -1.0]]), np.array([[1], [0.0]])
SPRING = np.array([[0, 1], [-100, -0.1]]), np.array([[0], [1.0]])
LAG = np.array([[-1.0]]), np.array([[1.0]])


def first(x):
    return x[:, :1]


def wave(t):
    return np.sin(2 * t)


def step(t):
    return float(t >= 2)


def held(system, dt):
    A, B = system
    return scipy.signal.cont2discrete((A, B, np.eye(len(A)), 0 * B), dt)[:2]


def run(controller, system, duration, read=None, d=0.0):
    """Times, states and inputs, from rest."""
    (A, B), t = (
        held(system, controller.dt),
        controller.dt * np.arange(round(duration / controller.dt)),
    )
    x, u = [np.zeros(len(A))], [np.zeros(B.shape[1])] * controller.delay
    sensors = slice(None) if controller.sensors is None else controller.sensors
    for k in range(len(t)):
        u.append(controller(read(x[k]) if read else x[k][sensors]))
        x.append(A @ x[k] + B @ (u[k] + d))
    return t, np.array(x[:-1]), np.array(u)


def learn(system, *, q=1, dt=0.05, options=None, **keywords):
    return rk.learn(rk.Plant.linear(*system, **keywords), q=q, dt=dt, **options or {})


def motor(options=None, **keywords):
    return learn(MOTOR, q=100, dt=0.01, options=options, output=first, **keywords)


@pytest.mark.parametrize("q", [1, 100])
def test_the_motor_follows_a_sinusoid(q):
    t, x, _ = run(learn(MOTOR, q=q, dt=0.002, output=first).follow(wave), MOTOR, 5)
    assert abs(x[:, 0] - wave(t))[t > 3].max() < 0.02


@pytest.mark.parametrize(
    ("options", "d"),
    [
        ({"sensors": [0]}, 0),
        ({"delay": 7}, 0),
        ({"integrate": [0]}, 0.5),
        ({"robust": "integral", "bound": 1}, 0.5),
        ({"robust": "integral", "bound": 1, "integrate": [0], "sensors": [0], "delay": 3}, 0.5),
        ({"sensors": [0], "estimator": "ensemble"}, 0),
    ],
    ids=str,
)
def test_it_does_so_with_every_block(options, d):
    t, x, _ = run(motor(options).follow(wave), MOTOR, 6, d=d)
    assert abs(x[:, 0] - wave(t))[t > 4].max() < 0.002


@pytest.mark.parametrize("law", ["matched", "paper"])
def test_a_disturbance_leaves_the_error_that_it_leaves_at_rest(law):
    controller = motor({"robust": law, "bound": 1})
    t, x, _ = run(controller.follow(wave), MOTOR, 4, d=0.5)
    at_rest = run(controller, MOTOR, 4, d=0.5)[1][-1, 0]
    assert (x[:, 0] - wave(t))[t > 3] == pytest.approx(at_rest, abs=2e-4)


def test_the_path_is_the_least_squares_solution_for_a_zero_in_the_right_half_plane():
    """(2 − 2s) / (s² + 3s + 2), whose steady gain is 1 and whose inverse is unstable."""
    system, C = (np.array([[0, 1], [-2, -3.0]]), np.array([[0], [1.0]])), np.array([2, -2])
    controller = learn(system, q=4, dt=0.1, output=lambda x: x @ C[:, None])
    t, x, u = run(controller.follow(lambda t: float(t >= 10)), system, 30)
    (A, B), r = held(system, 0.1), 1.0 * (t >= 10)
    impulse = [0, *(C @ np.linalg.matrix_power(A, k) @ B[:, 0] for k in range(len(t) - 1))]
    G = scipy.linalg.toeplitz(impulse, 0 * t)
    best = np.linalg.solve(4 * G.T @ G + np.eye(len(t)) / 100, 4 * G.T @ r + r / 100)
    assert u[:200, 0] == pytest.approx(best[:200], abs=1e-3 * best.max())  # its preview ends
    assert x[-1] @ C == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("options", [{}, {"integrate": [0]}], ids=str)
def test_a_step_and_a_ramp_wind_nothing_up_and_are_not_warned_of(options):
    """The integrator alone overshoots a set-point by 35%. This step asks for 5 times the limit."""
    assert run(motor(options).follow(step), MOTOR, 4)[1][:, 0].max() < 1.05
    controller = motor(options, u_min=-3, u_max=3)
    _, x, u = run(controller.follow(step), MOTOR, 5)
    assert (u.max(), x[-1, 0]) == (3, pytest.approx(1, abs=1e-6)) and x[:, 0].max() < 1.35
    t, x, _ = run(controller.follow(lambda t: max(0, t - 1)), MOTOR, 4)
    assert x[-1, 0] == pytest.approx(t[-1] - 1, abs=1e-4)


def test_weights_that_are_weak_for_the_units_still_give_a_damped_path():
    _, x, u = run(learn(SPRING, dt=0.01, output=first).follow(step), SPRING, 3)
    assert x[:, 0].max() < 1.05 and u.max() < 2 * u[-1] and x[-1, 0] == pytest.approx(1)


@pytest.mark.parametrize("options", [{}, {"delay": 2, "sensors": [1], "integrate": [1]}], ids=str)
@pytest.mark.parametrize("q", [1, [0, 1]])
def test_a_constant_is_a_set_point(options, q):
    controller = learn(TANKS, q=q, options=options, x_eq=[3, 5], u_eq=1)
    constant, function = controller.follow([4, 6]), controller.follow(lambda t: [4, 6])
    for x in np.random.default_rng(0).normal([3, 5], 1, (9, 4, 2)):
        y = x[:, options.get("sensors", slice(None))]
        u = controller(y, setpoint=[4, 6])
        assert (constant(y), function(y)) == (pytest.approx(u), pytest.approx(u))
    assert constant._law.path.start().next().ahead is None


def test_spare_inputs_serve_the_states_that_cost_nothing():
    system = -np.eye(2), np.eye(2)
    assert run(learn(system, q=[1, 0]).follow([1, 2]), system, 20)[1][-1] == pytest.approx([1, 2])


def test_a_speed_is_held_while_its_angle_runs_on():
    with pytest.warns(rk.RobustEnKFWarning, match="no weight on a mode"):
        controller = learn(MOTOR, dt=0.01, output=lambda x: x[:, 1:2])
    assert run(controller.follow(3), MOTOR, 3)[1][-1, 1] == pytest.approx(3, abs=1e-4)


def test_a_cooler_takes_over_from_a_heater():
    system = LAG[0], np.array([[1, -1.0]])
    t, x, _ = run(learn(system, u_min=0, u_max=10).follow(np.sin), system, 10)
    assert abs(x[:, 0] - np.sin(t))[t > 5].max() < 0.01


@pytest.mark.parametrize("keywords", [{}, {"measurement": lambda x: 7 - 3 * x[:, 1:]}], ids=len)
def test_an_integrated_state_reaches_its_own_value_where_the_rest_cannot(keywords):
    controller = learn(TANKS, options={"integrate": [1]}, **keywords)
    with pytest.warns(rk.RobustEnKFWarning, match="cannot follow"):
        x = run(controller.follow([0, 1]), TANKS, 40, keywords and (lambda x: 7 - 3 * x[1:]))[1]
    assert x[-1] == pytest.approx([1, 1], abs=1e-6)


def test_a_plant_from_a_log():
    A, B = held(TANKS, 0.1)
    u = np.random.default_rng(0).choice([-1.0, 1.0], 200).repeat(5)
    y = scipy.signal.dlsim((A, B, [[0, 1]], 0, 0.1), u)[1][:, 0]
    log = {"u": u, "T": 20 + y + 1e-3 * np.random.default_rng(1).standard_normal(len(u))}
    plant = rk.Plant.from_log(log, inputs=["u"], outputs=["T"], sample_time=0.1, x_eq=20, u_eq=0)
    controller = rk.learn(plant).follow(lambda t: 21 + np.sin(t / 2))
    t, x, _ = run(controller, TANKS, 30, lambda x: 20 + x[1:])
    assert abs(x[:, 1] - 1 - np.sin(t / 2))[t > 15].max() < 0.02


def test_a_large_plant_follows_at_two_places():
    """The heat equation, on its first sine modes. At q = r = 1 the path misses by about 2%."""
    n, k = 1500, np.arange(1, 41)
    places, read = np.arange(1, n + 1) / (n + 1), [500, 1000]
    A = 0.1 * (n + 1) ** 2 * scipy.sparse.diags([1.0, -2, 1], [-1, 0, 1], (n, n))
    B = np.exp(-(((places[:, None] - [0.3, 0.7]) / 0.1) ** 2))
    controller = learn((A, B), output=lambda x: x[:, read])
    assert controller._law.regulator.rank < n / 10
    modes = np.sin(np.pi * np.outer(places, k)) * (2 / (n + 1)) ** 0.5
    follower = controller.follow(lambda t: [np.sin(t), 0.5])
    t, x, _ = run(follower, (modes.T @ A @ modes, modes.T @ B), 8, lambda x: modes @ x)
    assert abs(x @ modes[read].T - np.c_[np.sin(t), 0.5 + 0 * t])[t > 4].max() < 0.03


@pytest.mark.parametrize(
    ("curve", "wanted"), [(np.exp, 20), (np.sin, 0.95), (lambda x: np.sqrt(1 + x), 0.05)]
)
def test_a_curved_output_is_inverted(curve, wanted):
    follower = learn(LAG, output=curve).follow(lambda t: wanted if t > 1 else curve(0.0))
    x = run(follower, LAG, 4)[1][-1, 0]
    assert curve(x) == pytest.approx(wanted, rel=1e-5) and abs(x) < 3


def test_a_curved_sensor_and_output_need_their_plant():
    plant = rk.Plant.linear(*LAG, output=np.sinh, measurement=lambda x: np.exp(-x))
    rk.learn(plant, dt=0.05, noise=1e-4).save("law.npz")
    follower = rk.load_controller("law.npz", plant=plant).follow(1)
    assert np.sinh(run(follower, LAG, 20, lambda x: np.exp(-x))[1][-1]) == pytest.approx(1)
    with pytest.warns(rk.RobustEnKFWarning, match="without its plant") as caught:
        rk.load_controller("law.npz").follow(1)
    assert len(caught) == 2


@pytest.mark.parametrize("bounds_error", [True, False])
def test_a_table_is_held_while_only_the_look_ahead_is_beyond_its_end(bounds_error):
    table = scipy.interpolate.interp1d([0, 1, 2, 2.3], [0, 0, 1, 1], bounds_error=bounds_error)
    controller = motor().follow(table)
    t, x, _ = run(controller, MOTOR, 2.31)
    assert x[:, 0] == pytest.approx(table(t.round(9)), abs=0.03)
    with pytest.raises(rk.InputError, match=r"no value at t = 2\.31\. If it is a table"):
        controller(x[-1])


@pytest.mark.parametrize(
    ("make", "reference", "message"),
    [
        (motor, lambda t: np.sin(40 * t), "too fast for the weights"),
        (motor, lambda t: 1e-6 * np.sin(40 * t), "too fast for the weights"),
        (lambda: learn(CART), lambda t: [np.sin(t), 0], "as a speed does with its position"),
        (lambda: learn(CART), [1, 1], "No constant input holds it"),
        (lambda: motor(u_min=-0.5, u_max=0.5), wave, "input 0 for more than its limits"),
        (lambda: learn(LAG, u_max=1, options={"integrate": [0]}), 2, "more than its limits"),
        (lambda: learn(LAG, output=np.sin), 2, "cannot follow"),
    ],
)
def test_what_cannot_be_followed_is_warned_of_once(make, reference, message):
    with pytest.warns(rk.RobustEnKFWarning, match=message):
        controller = make().follow(reference)
    controller(controller.x_eq)


def test_trouble_after_the_usual_horizon_is_warned_of_as_it_runs():
    controller = learn(LAG, u_max=20).follow(lambda t: t)
    with pytest.warns(rk.RobustEnKFWarning, match="by t = 20 .* limits") as caught:
        run(controller, LAG, 25)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("system", "keywords", "holdable", "setpoint", "message"),
    [
        (CART, {}, [1, 0], [1, 1], "No constant input holds.* Those will reach theirs"),
        (TANKS, {"u_max": 1}, [1, 1], [2, 2], "No input within the limits"),
        ((LAG[0], [[1, -1]]), {"u_min": 0, "u_max": 10}, [9], [15], "No input within the limits"),
    ],
)
def test_a_set_point_that_integrators_cannot_hold(system, keywords, holdable, setpoint, message):
    controller = learn(system, options={"integrate": [0]}, **keywords)
    controller(controller.x_eq, setpoint=holdable)
    with pytest.warns(rk.RobustEnKFWarning, match=message):
        controller(controller.x_eq, setpoint=setpoint)


def test_the_path_ahead_is_a_trajectory_of_the_model_and_takes_no_more_memory():
    path = motor({"delay": 2}).follow(wave)._law.path
    (A, B), looking, plain = held(MOTOR, 0.01), path.start(), path.start()
    x, u = looking.next().ahead(50)
    assert x[1:] == pytest.approx(x[:-1] @ A.T + u[:-1] @ B.T)
    sizes = set()
    for k in range(48):
        target = plain.next()
        assert (target.x[0] == x[k]).all() and (target.inputs[0] == u[k : k + 3, 0]).all()
        assert (looking.next().ahead(50)[0][0] == x[k + 1]).all()
        sizes.add(len(pickle.dumps(looking)))
    assert max(sizes) - min(sizes) < 100


@pytest.mark.parametrize("robust", [{}, {"robust": "integral", "bound": 5}], ids=str)
def test_a_robust_term_makes_up_for_what_the_linear_model_does_not_know(robust):
    def pendulum(x, u):
        return np.array([x[1], u[0] - 9.81 * np.sin(x[0]) - 0.1 * x[1]])

    plant = rk.Plant(n_states=2, n_inputs=1, rhs=pendulum, output=lambda x: [x[0]])
    controller, x, errors = rk.learn(plant, q=100, dt=0.01, **robust).follow(np.sin), [0, 0], []
    for t in 0.01 * np.arange(900):
        errors.append(abs(x[0] - np.sin(t)))
        u = controller(x)
        x = x + 0.01 * pendulum(x + 0.005 * pendulum(x, u), u)
    assert max(errors[400:]) < (0.005 if robust else 0.2)


def test_it_counts_its_own_samples():
    plain = motor()
    controller, x = plain.follow(wave), np.zeros(3)
    inputs = [controller(x) for _ in range(3)]
    twins = [copy.deepcopy(controller), pickle.loads(pickle.dumps(controller))]
    assert [twin(x) for twin in twins] == [controller(x)] * 2
    controller.reset()
    assert [controller(x) for _ in range(3)] == inputs and plain(x) == 0
    assert controller.follow(1)(x) == plain.follow(1)(x)


def test_the_cache_tells_references_apart_or_refuses_them():
    controller = motor()
    assert len({digest(controller.follow(r)._law.identity) for r in (1, 2, 1)}) == 2
    with pytest.raises(TypeError):
        digest(controller.follow(wave)._law.identity)


def test_a_file_holds_the_output_and_an_earlier_one_takes_it_from_the_plant():
    plant = rk.Plant.linear(*TANKS, x_eq=[3, 5], u_eq=1, output=lambda x: 2 * x[:, 1:] + 1)
    controller = rk.learn(plant, dt=0.05)
    controller.save("new.npz")
    added = ("modes", "output", "output_eq", "is_curved")
    np.savez("old.npz", **{k: v for k, v in np.load("new.npz").items() if k not in added})
    for loaded in (rk.load_controller("new.npz"), rk.load_controller("old.npz", plant=plant)):
        assert loaded.follow(13)([4, 6]) == pytest.approx(2)
    with pytest.raises(rk.InputError, match=r"earlier release.*plant=…"):
        rk.load_controller("old.npz").follow(13)


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        (1, r"must give shape \(2,\).*give the plant an `output`"),
        (lambda t: np.eye(2), r"gives shape \(2, 2\)"),
        ([0, np.nan], "a NaN"),
        ("up", "real numbers"),
        (lambda t: None, "a real array"),
        (lambda t: [1 / t, 0], r"test_references.py, line \d+:\n.*\nZeroDivisionError"),
    ],
)
def test_a_bad_reference_is_refused(reference, message):
    with pytest.raises(rk.InputError, match=message):
        learn(CART).follow(reference)


def test_what_a_reference_does_not_combine_with():
    controller = learn(LAG).follow(1)
    with pytest.raises(rk.InputError, match="takes no `setpoint`"):
        controller([0], setpoint=[1])
    with pytest.raises(rk.InputError, match="cannot be saved"):
        controller.save("law.npz")
    with pytest.raises(rk.InputError, match="cannot be exported"):
        controller.export("law.c")
    bent = rk.Plant(n_states=1, n_inputs=1, rhs=lambda x, u: x + (1 + x**2) * u)
    with pytest.raises(rk.InputError, match=r"follows b\(x\)"):
        rk.learn(bent, known_b=False).follow(1)
