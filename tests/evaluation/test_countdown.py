"""What a trial says of its length, on a clock that only the simulator moves."""

from pathlib import Path
from types import SimpleNamespace

import pytest

import robustenkf as rk
from robustenkf.evaluation import countdown

pytestmark = pytest.mark.filterwarnings("error::robustenkf.RobustEnKFWarning")


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(countdown, "time", clock)
    return clock


def costly(clock, seconds, batched=False):
    def step(x, u):
        clock.now += seconds
        return 0.5 * x + u

    plant = rk.Plant(n_states=1, n_inputs=1, step=step, dt=1.0, batched=batched)
    clock.now = 0.0
    return plant


def test_a_costly_trial_says_so_within_its_first_sample(clock):
    policies = dict.fromkeys("abcdefghijklm")
    with pytest.raises(rk.RobustEnKFWarning, match=r"at least 18 hours.*`rollouts`.*`workers`"):
        rk.evaluate(costly(clock, 0.05), policies, rollouts=100, horizon=1000)  # 65,000 s
    assert clock.now < 3


def test_the_pace_of_later_samples_gives_the_estimate(clock):
    with pytest.raises(rk.RobustEnKFWarning, match="about 33 minutes"):
        rk.evaluate(costly(clock, 0.1, batched=True), {"a": None, "b": None}, horizon=10_000)
    assert clock.now < 3


def test_it_is_said_once_and_not_of_a_short_trial(clock):
    plant, shares = costly(clock, 0.05), []
    rk.evaluate(plant, {"short": None}, rollouts=10, horizon=100)
    with pytest.warns(rk.RobustEnKFWarning) as caught:
        rk.evaluate(plant, {"long": None}, rollouts=10, horizon=400, progress=shares.append)
    assert len(caught) == 1 and sum(shares) == pytest.approx(10)


def test_a_run_names_its_keys_and_its_job(cli, monkeypatch, blank_figures):
    monkeypatch.setattr(countdown, "_LONG", 0)
    monkeypatch.setattr(countdown, "_WINDOW", 0)
    Path("p.py").write_text("n_states = n_inputs = dt = 1\nstep = lambda x, u: x + u")
    status, _, err = cli("run -m pde=python pde.path=p.py rollouts=2 pde.horizon=3")
    assert status == 0 and "\r" not in err
    assert "Job 0: Note: " in err and "pde.horizon" in err and "sweep=none" in err
