"""References and state limits on the command line."""

import warnings
from pathlib import Path

import numpy as np
import pytest

import robustenkf as rk
from robustenkf.app.plants import nominal_plant
from robustenkf.app.references import make_reference
from robustenkf.app.results.table import as_text
from robustenkf.control.path import Cursor
from robustenkf.errors import InputError

CART = "pde=python pde.path=cart.py pde.dt=0.05 pde.horizon=4 rollouts=3 cost.q=100 compile=false"
FILE = f"{CART} reference=file reference.path=r.csv"


@pytest.fixture(autouse=True)
def cart(isolated):
    Path("cart.py").write_text(
        "n_states, n_inputs, state_names = 2, 1, ['position', '=speed']\n"
        "reference = 'which is no keyword'\n"
        "state_max = [9, 0.5]\n"
        "def step(x, u): return [x[0] + dt * x[1], x[1] + dt * u[0]]\n"
        "dt = 0.05\n"
    )


@pytest.fixture
def reference(settings):
    def make(overrides, text=""):
        Path("r.csv").write_text(text)
        return make_reference(given := settings(overrides), nominal_plant(given))[0]

    return make


def test_a_run_is_the_librarys_trial_and_can_be_drawn_again(experiment, cli):
    with Path("cart.py").open("a") as file:
        file.write("def output(x): return x[0]\n")
    run = experiment(f"{CART} reference=step reference.value=2 pde.state_min=[-.inf,-1]")
    with warnings.catch_warnings(action="ignore"):
        plant = rk.Plant.load("cart.py", state_min=[-np.inf, -1], compile=False)
        learned = rk.load_controller("run")
        trial = rk.evaluate(
            plant, learned, reference=lambda t: 2 * (t >= 1), horizon=4, rollouts=3, d0=0.1
        )
    for name in ("cost_mean", "rms_error_mean", "overshoot_mean", "rise_time_mean", "worst_excess"):
        assert run.results.headline.loc["robust", name] == pytest.approx(trial.table[name].item())
    assert run.results.courses["robust"].reference == pytest.approx(
        trial.courses["policy"].reference
    )
    assert run.record["reference"] == {"name": "step", "base": [0], "value": [2], "start": 1}
    assert "Reference: step, base=0, value=2, start=1\n" in as_text(run) + "\n"
    assert "overshoot" in as_text(run) and "100%, " in as_text(run)
    assert ",'=speed," in Path("run/results.csv").read_text()
    assert any("use controller=mpc" in warning for warning in run.record["warnings"])
    assert cli("report run").status == 0 and "broke a state" in Path("run/report.html").read_text()


def test_the_cache_tells_references_apart_beyond_the_horizon(experiment):
    """The law looks ahead to a row that the trial never reaches."""
    costs = []
    for last in (0, 5, 5):
        Path("r.csv").write_text(f"t,a,b\n0,0,0\n4.05,0,0\n4.1,{last},0\n")
        run = experiment(FILE)
        costs.append(run.results.headline.loc["robust", "cost_mean"])
    assert costs[0] < costs[1] == costs[2] and run.record["cache"]["cell"]["computed"] == 0


def test_the_cells_of_a_run_share_one_walk_along_the_path(experiment, monkeypatch):
    calls, advance = [], Cursor.next
    monkeypatch.setattr(Cursor, "next", lambda cursor: calls.append(1) or advance(cursor))
    step = f"{CART} compile=true cache=false rollouts=300 reference=step reference.value=[1,0]"
    experiment(f"{step} sweep=none")
    alone = len(calls)
    experiment(f"{step} sweep.d0s=[0.1,0.2] sweep.lambdas=[0,0.3]")
    assert len(calls) == 2 * alone


def test_a_planner_is_not_told_of_its_linear_rows(experiment):
    run = experiment(
        f"{CART} controller=mpc pde.horizon=0.5 rollouts=1 reference=constant reference.value=[2,0]"
    )
    assert run.results.headline.loc["linear", "broke_limit"] == 1
    assert not any("linear" in warning for warning in run.record["warnings"])


def test_an_automatic_horizon_outlasts_the_step(experiment):
    step = "pde.horizon=auto reference=step reference.value=[1,0] reference.start=30"
    run = experiment(f"{CART} {step}")
    assert run.record["system"]["horizon"] > 30 and run.results.headline["settled"]["robust"] == 3


def test_the_shapes(reference):
    wave = reference(
        f"{CART} reference=sinusoid reference.amplitude=[1,2] reference.frequency=2 "
        "reference.phase=[0,1.5707963] reference.base=[3,0]"
    )
    assert wave(0.4) == pytest.approx([3 + np.sin(0.8), 2 * np.cos(0.8)])
    table = reference(FILE, "time_ms;=speed;note;position\n500;1,5;a;0\n1500;2,5;b;4\n1500;0;c;4\n")
    wanted = [[0, 1.5], [1, 1.75], [4, 0], [4, 0]]
    assert np.array([table(t) for t in (0, 0.75, 1.5, 9)]) == pytest.approx(np.array(wanted))
    bare = reference(f"{FILE} reference.time=2 reference.columns=[1,0]", "1,2,0\n3,4,1\n")
    assert bare(0.5) == pytest.approx([3, 2])


@pytest.mark.parametrize(
    ("overrides", "text"),
    [
        ("", "timestamp,r\n2024-03-15 10:00:00,0.5\n2024-03-15 10:00:02,1.5\n"),
        ("", "Run 3\nTime;Soll\n10:00:00;0,5\n10:00:02;1,5\n"),
        ("reference.sample_time=2", "wanted position\n0.5\n1.5\n"),
        ("reference.sample_time=2", "0.5\n1.5\n"),
    ],
)
def test_rows_with_a_single_number(reference, overrides, text):
    with Path("cart.py").open("a") as file:
        file.write("def output(x): return x[:1]\n")
    assert reference(f"{FILE} {overrides}", text)(1.0) == pytest.approx([1.0])


@pytest.mark.parametrize(
    ("overrides", "text", "message"),
    [
        (f"{CART} reference=step", "", "needs reference.value"),
        (f"{CART} reference=constant reference.value=1", "", "2 in all, but reference.value has 1"),
        (FILE, "t,a\n0,1\n1,2\n", "gives a. Choose them with reference.columns"),
        (FILE, "t,a,b\n0,1,1\n1,oops,2\n2,1,1\n", "row 3, column a"),
        (FILE, "t,a,b,note\n0,1,1,up\n1,1,2,\n", "only some, give reference.columns"),
        (FILE, "t,a,b\n0,1,1\n2,1,2\n1,1,1\n", "goes back at row 4"),
        (FILE, "a,b\n0,1\n1,2\n", "with reference.time, or .* reference.sample_time"),
    ],
)
def test_bad_references(reference, overrides, text, message):
    with pytest.raises(InputError, match=message):
        reference(overrides, text)
