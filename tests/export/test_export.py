import ctypes
import itertools
import pickle
import shutil
import subprocess
from pathlib import Path

import control
import numpy as np
import pytest
import scipy.io
import scipy.signal

import robustenkf as rk

pytestmark = pytest.mark.filterwarnings("ignore::robustenkf.RobustEnKFWarning")

A = np.array([[0, 1, 0], [0.5, -0.3, 1], [0, 0, -1.0]])
B = np.array([[0, 0], [1, 0.2], [0, 1.0]])
X_EQ, U_EQ = np.array([1, -2, 300.0]), np.array([0.3, 5])


def plant(**keywords):
    point = {"x_eq": X_EQ, "u_eq": U_EQ, "u_min": [-0.5, -np.inf], "u_max": [1.1, 5.4]}

    def rhs(x, u):
        return (x - X_EQ) @ A.T + (u - U_EQ) @ B.T

    return rk.Plant(n_states=3, n_inputs=2, rhs=rhs, **point | keywords)


def linked(*sources):
    """A library of these files. Each is compiled as C++ if it ends in .cpp, and otherwise as C."""
    if not (shutil.which("gcc") and shutil.which("g++")):
        pytest.skip("needs gcc and g++")
    for source in sources:
        compiler = "g++ -std=c++11" if source.endswith(".cpp") else "gcc -x c -std=c99"
        flags = f"-pedantic -Wall -Wextra -Werror -fPIC -c {source} -o {source}.o"
        subprocess.run([*compiler.split(), *flags.split()], check=True)
    objects = [f"{source}.o" for source in sources]
    subprocess.run(["gcc", "-shared", "-o", "law.so", *objects, "-lm"], check=True)
    return ctypes.CDLL(str(Path("law.so").resolve()))


def compiled(library=None, name="controller"):
    """The step as a function of x, and the reset."""
    library = library or linked("law.c")
    function = library[f"{name}_step"]
    function.argtypes = [np.ctypeslib.ndpointer(float, flags="C")] * 2

    def step(x, m):
        function(x, u := np.empty(m))
        return u

    return step, library[f"{name}_reset"]


def setpoint_of(library, name="controller"):
    function = library[f"{name}_setpoint"]
    return lambda *arrays: function(
        *(a if a is None else np.array(a, float).ctypes for a in arrays)
    )


def assert_same_inputs(controller, advance, start, samples=300, functions=None, target=None):
    """In a noisy loop that Python closes, and again after a reset. Returns the inputs.

    A `target` is the set-point for the second half of each run.
    """
    step, reset = functions or compiled()
    read = slice(None) if controller.sensors is None else controller.sensors
    rng, inputs = np.random.default_rng(0), []
    for _ in range(2):
        x = start
        for k in range(samples):
            if target is not None and k == samples // 2:
                setpoint_of(ctypes.CDLL(str(Path("law.so").resolve())))(target)
            y = x[read] + 1e-3 * rng.standard_normal(len(x[read]))
            inputs.append(u := controller(y, target if k >= samples // 2 else None))
            np.testing.assert_allclose(step(y, len(u)), u, rtol=0, atol=1e-10)
            x = advance(x, u)
        reset()
        controller.reset()
    return np.array(inputs)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"robust": "matched", "bound": 0},
        {"robust": "paper", "bound": 0},
        {"robust": "paper", "scale": [1, 0.5]},
        {"robust": "paper", "layer": 0.5, "units": "state", "integrate": [0], "sensors": [2, 0]},
        {"robust": "matched", "layer": 0.3},
        {"robust": "matched", "scale": [2, 0.5], "integrate": [2, 0]},
        {"robust": "integral", "bandwidth": 2.0},
        {"robust": "integral", "scale": [2, 0.5], "integrate": [0], "sensors": [2, 0]},
        {"integrate": [0, 2], "sensors": [2, 0]},
        {"delay": 1},
        {"delay": 3, "robust": "paper", "integrate": [0]},
        {"delay": 4, "robust": "integral", "scale": [2, 0.5], "integrate": [0], "sensors": [2, 0]},
    ],
    ids=str,
)
def test_the_c_follows_python_into_the_limits_and_out_again(options):
    controller = rk.learn(plant(), dt=0.05, **options)
    controller.export("law.c")

    late = [U_EQ] * controller.delay

    def advance(x, u):
        late.append(u)
        return x + 0.05 * (A @ (x - X_EQ) + B @ (late.pop(0) - U_EQ + [0.15, -0.1]))

    u = assert_same_inputs(
        controller,
        advance,
        X_EQ + np.array([-1.2, 0.1, -0.3]),
        target=X_EQ + np.array([0.3, 0, 0.1]),
    )
    assert 0.02 < ((u == controller.u_min) | (u == controller.u_max)).any(axis=1).mean() < 0.9


@pytest.mark.parametrize(
    "options",
    [{"degree": 3, "robust": "integral"}, {"degree": 2, "sensors": [1, 0]}, {}],
    ids=str,
)
def test_the_c_of_a_tuned_law(options):
    tuned = {"method": "tuned", "training_rollouts": 2, "lookahead": 2}
    measured = {} if options else {"measurement": lambda x: x[..., ::-1]}
    controller = rk.learn(plant(initial_spread=0.3, **measured), dt=0.1, **tuned, **options)
    controller.export("law.c", name="tuned")

    def advance(x, u):
        return x + 0.1 * (A @ (x - X_EQ) + B @ (u - U_EQ))

    functions, order = compiled(name="tuned"), slice(None, None, -1 if measured else 1)
    start = (X_EQ + np.array([0.5, 0, 0.2]))[order]
    u = assert_same_inputs(
        controller, lambda y, u: advance(y[order], u)[order], start, 30, functions
    )
    assert np.ptp(u, axis=0).min() > 0.01


@pytest.mark.parametrize(
    "options",
    [
        {"robust": "integral", "sensors": [1, 6, 11]},
        {"robust": "paper", "simulator": "dmdc", "rank": 5, "trajectories": 3},
        {"robust": "matched", "simulator": "dmdc", "rank": 5, "sensors": [1, 6, 11]},
    ],
    ids=str,
)
def test_heat_with_its_estimator_or_a_reduced_basis(options):
    heat = rk.Plant.pde("heat", points=16, actuators=4)
    controller = rk.learn(heat, **options)
    controller.export("law.c")
    step = heat._spec.system.stepper(controller.dt)
    start = np.cos(np.linspace(0, 5, 16))
    assert_same_inputs(
        controller, lambda x, u: step(x[None], u[None] + 0.1)[0], start, 50, target=0.1 * start
    )


def test_the_c_takes_a_measurement_or_outputs():
    u = np.random.default_rng(0).standard_normal((500, 1))
    log = {"u": u[:, 0], "y": 4 + scipy.signal.lfilter([0, 0.1], [1, -1.5, 0.6], u[:, 0])}
    measured = plant(measurement=lambda x: [x[2] - x[1], np.exp(x[0])])
    logged = rk.Plant.from_log(log, inputs=["u"], outputs=["y"], sample_time=0.05)
    options = {"dt": 0.05, "robust": "integral", "integrate": [0], "delay": 2}
    laws = {"measured": rk.learn(measured, **options), "logged": rk.learn(logged, **options)}
    for name, controller in laws.items():
        controller.export(f"{name}.c", name=name)
    library = linked("measured.c", "logged.c")
    for (name, controller), y_eq in zip(laws.items(), ([302, np.e], [4]), strict=True):
        step, _ = compiled(library, name)
        for y in y_eq + 0.01 * u[:30]:
            assert step(y, len(controller.u_eq)) == pytest.approx(controller(y), abs=1e-10)

    x_ref = X_EQ + np.array([0.1, 0, 0.05])
    bare = pickle.loads(pickle.dumps(laws["measured"]))  # whose measurement is linearised
    for name, controller, y_eq, arguments in [
        ("logged", laws["logged"], [4], [[4.2]]),
        ("measured", laws["measured"], [302, np.e], [x_ref, [302.05, np.exp(1.1)]]),
        ("measured", bare, [302, np.e], [x_ref, None]),
    ]:
        step, reset = compiled(library, name)
        reset(), controller.reset(), setpoint_of(library, name)(*arguments)
        for y in y_eq + 0.01 * u[:30]:
            expected = controller(y, setpoint=arguments[0])
            assert step(y, len(expected)) == pytest.approx(expected, abs=1e-10)


def test_the_c_lets_a_spare_input_take_over():
    B = np.array([[1, -1, 0], [0, 0, 1.0]])
    heaters = rk.Plant.linear(-np.eye(2), B, u_min=[0, 0, -0.5], u_max=[10, 10, 0.5])
    controller = rk.learn(heaters, dt=0.05, integrate=[0, 1])
    controller.export("law.c")
    u = assert_same_inputs(
        controller, lambda x, u: x + 0.05 * (B @ u - x + [1, 0.2]), np.array([0, 4.0]), 400
    )
    assert u[-1] == pytest.approx([0, 1, -0.2], abs=1e-3)


@pytest.mark.parametrize("name", ["matched", "paper", "sweep/1/controller.npz"])
def test_a_controller_of_format_1(cli, root, name):
    shutil.copytree(root / "tests/data/format_1", "old")
    assert cli(f"export old/{name} --to mat --out law.mat").status == 0
    assert cli(f"export old/{name} --to c --out law.c").status == 0
    controller = rk.load_controller(f"old/{name}")
    assert (scipy.io.loadmat("law.mat")["K"] == controller.K).all()
    assert_same_inputs(controller, lambda x, u: 0.8 * x, np.cos(np.arange(len(controller.x_eq))), 9)


@pytest.fixture(scope="module")
def two_laws():
    """Both have memory, and between them they use every constant of the C."""
    return (
        rk.learn(plant(), dt=0.05, robust="integral", integrate=[0], sensors=[2, 0]),
        rk.learn(plant(), dt=0.05, robust="paper", integrate=[2]),
    )


def assert_runs(controller, step, reset):
    controller.reset()
    assert_same_inputs(controller, lambda x, u: x, X_EQ + 0.01, 5, (step, reset))


def caller(file, preamble, name="controller"):
    """Writes a user's file, whose own two functions are named after it and call those of `name`."""
    linkage, own = 'extern "C" ' * file.endswith(".cpp"), Path(file).stem
    Path(file).write_text(
        f"{preamble}\n{linkage}void {own}_reset(void) {{ {name}_reset(); }}\n"
        f"{linkage}void {own}_step(const double *x, double *u) {{ {name}_step(x, u); }}\n"
    )
    return file


def test_named_controllers_link_into_one_program(two_laws, cli):
    pitch, roll = two_laws
    pitch.export("pitch.c", name="pitch")
    pitch.export("law.c")
    roll.save("roll.npz")
    assert cli("export roll.npz --out roll.c --name roll").status == 0
    library = linked("pitch.c", "roll.c", "law.c")
    for name, controller in {"pitch": pitch, "roll": roll, "controller": pitch}.items():
        assert_runs(controller, *compiled(library, name))


@pytest.mark.parametrize("language", ["c", "cpp"])
def test_headers_can_be_included_together_and_twice(two_laws, language):
    laws = dict(zip(["pitch", "Pitch", "roll", None], two_laws * 2, strict=True))
    for i, (name, controller) in enumerate(laws.items()):
        controller.export(f"{i}.h", name=name)
    includes = "".join(f'#include "{i}.h"\n' for i in range(len(laws))) * 2
    library = linked(caller(f"user.{language}", includes, "Pitch"))
    assert_runs(laws["Pitch"], *compiled(library, "user"))


@pytest.mark.parametrize("name", [None, "pitch"])
def test_files_that_include_a_header_share_one_memory(two_laws, name):
    two_laws[0].export("law.h", name=name)
    files = [caller(f, '#include "law.h"', name or "controller") for f in ("a.c", "b.c", "c.cpp")]
    library = linked(*files)
    steps = itertools.cycle([compiled(library, own)[0] for own in "abc"])
    assert_runs(two_laws[0], lambda x, m: next(steps)(x, m), library.c_reset)


def test_the_linker_never_takes_one_header_for_another_of_the_same_name(two_laws):
    for own, controller in zip("ab", two_laws, strict=True):
        controller.export(f"{own}.h")
    library = linked(*(caller(f"{own}.c", f'#include "{own}.h"') for own in "ab"))
    for own, controller in zip("ab", two_laws, strict=True):
        assert_runs(controller, *compiled(library, own))


@pytest.mark.parametrize("language", ["c", "cpp"])
@pytest.mark.parametrize("file", ["law.c", "law.h"])
def test_one_file_includes_the_controller_and_another_declares_it(two_laws, file, language):
    two_laws[0].export(file)
    declared = "void controller_reset(void);\nvoid controller_step(const double *, double *);"
    constants = "double last_at_rest(void) { return u_eq[INPUTS - 1]; }"
    library = linked(
        caller(f"a.{language}", f'{declared}\n#include "{file}"\n{constants}'),
        caller(f"b.{language}", declared),
    )
    assert_runs(two_laws[0], compiled(library, "b")[0], library.a_reset)


def test_a_header_can_be_compiled_alone_or_renamed_by_macros(two_laws):
    two_laws[0].export("law.h")
    renamed = "#define controller_step own_step\n#define controller_reset own_reset\n"
    Path("own.c").write_text(f'{renamed}#include "law.h"\n')
    library = linked("law.h", "own.c")
    compiled(library, "own")[0](np.ones(2), 2)  # which must leave the other's memory alone
    assert_runs(two_laws[0], *compiled(library))


def test_a_setpoint_is_shared_by_the_files_that_include_or_declare_it(two_laws):
    two_laws[1].export("law.h")
    two_laws[1].reset()
    own = 'extern "C" void b_setpoint(const double *x) { controller_setpoint(x); }'
    library = linked(caller("a.c", '#include "law.h"'), caller("b.cpp", f'#include "law.h"\n{own}'))
    for name, target in {"b": X_EQ + 0.1, "controller": X_EQ - 0.1}.items():
        setpoint_of(library, name)(target)
        assert compiled(library, "a")[0](X_EQ, 2) == pytest.approx(two_laws[1](X_EQ, target))


def test_a_program_that_knows_of_no_setpoint_still_links(two_laws):
    for own, controller in zip("ab", two_laws, strict=True):
        controller.export(f"{own}_law.c")
        Path(f"{own}.c").write_text(
            f"#define controller_step {own}_step\n#define controller_reset {own}_reset\n"
            f'static double x_eq, target, setpoint;\n#include "{own}_law.c"\n'
            f"double {own}_sum(void) {{ return x_eq + target + setpoint; }}\n"
        )
    assert_runs(two_laws[1], *compiled(linked("a.c", "b.c"), "b"))


@pytest.mark.parametrize("name", ["", "2nd", "pitch-loop", "_pitch", "θ", "pitch\n", 3])
def test_a_name_that_c_cannot_take_is_refused(two_laws, name):
    with pytest.raises(rk.InputError, match="must be a name for C, such as pitch"):
        two_laws[0].export("law.c", name=name)
    assert not Path("law.c").exists()


def test_names_stay_in_their_comment():
    states = ["*/ #error /*", "two\n#error lines\\", "$dt @paper ??/"]
    controller = rk.learn(plant(state_names=states, input_names=["θ (rad/s)", "\u202e\0*"]), dt=0.1)
    controller.export("law.c")
    assert "u[0]: θ (rad/s)" in Path("law.c").read_text(encoding="utf-8")
    assert compiled()[0](X_EQ, 2) == pytest.approx(U_EQ)
    controller.export("law.mat")
    assert scipy.io.loadmat("law.mat", squeeze_me=True)["input_names"][0] == "θ (rad/s)"


@pytest.mark.parametrize("options", [{}, {"sensors": [2, 0], "integrate": [0]}], ids=str)
def test_python_control_joins_controller_and_plant_by_name(options):
    states, inputs = ["angle (rad)", "rate", "flow"], ["torque", "valve"]
    rk.learn(plant(state_names=states, input_names=inputs), dt=0.05, **options).save("law.npz")
    law = rk.load_controller("law.npz").to_statespace()
    backwards = {"inputs": inputs[::-1], "outputs": states[::-1]}
    held = control.ss(A, B[:, ::-1], np.eye(3)[::-1], 0, **backwards).sample(0.05)
    joined = control.interconnect([held, law], inputs="torque", outputs="rate")
    in_order = control.ss(A, B, np.eye(3)[options.get("sensors", slice(None))], 0).sample(0.05)
    np.testing.assert_allclose(joined.A, control.feedback(in_order, law, sign=1).A, atol=1e-9)


@pytest.mark.parametrize(
    ("states", "inputs", "labels"),
    [
        (None, None, "u[0] u[1] u[2] y[0] y[1]"),
        (["a", "b", "c"], None, "a b c u[0] u[1]"),
        (None, ["f", "g"], "x[0] x[1] x[2] f g"),
        (["tank.T", "tank_T", ""], ["-f", "tank.T"], "tank_T tank_T_ x[2] _f tank_T__"),
    ],
)
def test_signal_names_are_ones_that_python_control_can_take(states, inputs, labels):
    law = rk.learn(plant(state_names=states, input_names=inputs), dt=0.05).to_statespace()
    assert law.input_labels + law.output_labels == labels.split()


def test_the_mat_files_state_space_is_the_law_near_its_operating_point():
    controller = rk.learn(plant(), dt=0.05, robust="integral", integrate=[0], sensors=[2, 0])
    controller.export(Path("law.mat"))
    mat = scipy.io.loadmat("law.mat")
    assert mat["sensors"].tolist() == [[3], [1]] and mat["integrated"].tolist() == [[1]]
    assert (mat["dt"].item(), mat["law"].item()) == (0.05, "integral")
    assert mat["u_min"].tolist() == [[-0.5], [-np.inf]] and mat["x_eq"][:, 0] == pytest.approx(X_EQ)
    assert mat["margins"]["phase"].item() == controller.margins["phase"]
    state = np.zeros(len(mat["Ac"]))
    for y in 1e-4 * np.random.default_rng(0).standard_normal((30, 2)):
        u = mat["u_eq"][:, 0] + mat["Cc"] @ state + mat["Dc"] @ y
        assert u == pytest.approx(controller(X_EQ[[2, 0]] + y), abs=1e-10)
        state = mat["Ac"] @ state + mat["Bc"] @ y


@pytest.mark.parametrize(
    ("options", "part"),
    [
        ({"known_b": False}, r"follows b\(x\)"),
        ({"sensors": [1, 6, 11]}, "nonlinear PDE estimator"),
        ({"method": "mpc"}, "planner"),
    ],
)
def test_what_needs_a_simulator_is_refused_by_name(options, part):
    bent = rk.Plant(n_states=1, n_inputs=1, rhs=lambda x, u: x + (1 + x**2) * u)
    burgers = rk.Plant.pde("burgers", points=16, actuators=4)
    controller = rk.learn(burgers if "sensors" in options else bent, **options)
    Path("law.c").write_text("earlier")
    with pytest.raises(rk.InputError, match=part):
        controller.export("law.c")
    assert Path("law.c").read_text() == "earlier"
    with pytest.warns(rk.RobustEnKFWarning, match=part):
        controller.export("law.mat")
    assert (scipy.io.loadmat("law.mat")["K"] == controller.K).all()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("nowhere --to c --out a.c", "nowhere does not exist"),
        ("sweep --to c --out a.c", "one job, such as sweep/0"),
        ("sweep/0/run.json --to c --out a.c", "not a controller"),
        ("sweep/0 --to c --out sweep", "is a folder"),
        ("sweep/1 --to c --out no/a.c", "folder does not exist"),
        ("sweep/0 --to c --out a.mat", "another format"),
        ("sweep/0 --out a.py", "names no format"),
        ("sweep/0 --out a.c --name a.b", "The name is 'a.b', but must be a name for C"),
        ("sweep/0 --out a.mat --name pitch", "is for MATLAB. Leave it out"),
        ("sweep/0 --to py --out a.c", "invalid choice"),
        ("sweep/0 --to mat --out sweep/0/controller.npz", "the controller itself"),
        ("sweep/0 --to c --out sweep/0/results.csv", "exists"),
    ],
)
def test_a_bad_command_changes_no_file(cli, root, line, message):
    def files():
        return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}

    shutil.copytree(root / "tests/data/format_1/sweep", "sweep")
    before = files()
    status, _, err = cli(f"export {line}")
    assert status == 2 and message in err
    assert files() == before
