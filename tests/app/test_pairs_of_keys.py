"""What the command line adds to the pairs of features: its grid, its notes and its advice."""

import json
from pathlib import Path

import pytest

import robustenkf as rk
from robustenkf.app.results.figures import draw_run, figures_of

PLANT = """
n_states, n_inputs, dt = 1, 1, 0.1
def rhs(x, u):
    return [-x[0] + (1 + 0.2 * x[0] ** 2) * u[0]]
"""
OWN = "pde=python pde.path=p.py pde.horizon=0.5 rollouts=2"
TUNED = f"{OWN} controller=tuned controller.training_rollouts=2"


@pytest.fixture(autouse=True)
def plant_file(isolated):
    Path("p.py").write_text(PLANT)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (f"{TUNED} reference=constant reference.value=1", "tuned law.*`reference`"),
        (f"{OWN} controller.known_b=false reference=constant reference.value=1", r"b\(x\)"),
        (f"{TUNED} sensors=points sweep.lambdas=[0,0.1]", "tuned law.*sweep.lambdas"),
    ],
)
def test_a_pair_is_refused_before_the_learning(experiment, monkeypatch, overrides, message):
    monkeypatch.setattr("robustenkf.app.experiment.design", None)
    with pytest.raises(rk.InputError, match=message):
        experiment(overrides)


def test_a_tuned_law_of_readings_takes_their_noise_and_no_drift(cli, blank_figures):
    keys = "sensors=points sensors.noise=0.01 sensors.drift=1"
    assert cli(f"run {TUNED} {keys} hydra.run.dir=r").status == 0
    notes = [w for w in json.loads(Path("r/run.json").read_text())["warnings"] if "no effect" in w]
    assert notes == ["sensors.drift has no effect on a tuned law, which has no estimator."]


@pytest.mark.parametrize(
    ("overrides", "may_follow_b"),
    [(OWN, True), (TUNED, False), (f"{OWN} controller.delay=1", False)],
)
def test_a_failure_suggests_nothing_that_would_be_refused(experiment, overrides, may_follow_b):
    warnings = " ".join(experiment(f"{overrides} disturbance.d0=2").record["warnings"])
    assert "times as far" in warnings and ("known_b" in warnings) == may_follow_b


@pytest.mark.parametrize(("overrides", "is_kept"), [(f"{OWN} lambda=0", True), (TUNED, False)])
def test_a_heatmap_of_one_cell_is_drawn_only_for_released_commands(experiment, overrides, is_kept):
    draw_run(run := experiment(overrides))
    assert "heatmap" not in figures_of(run) and Path("run/heatmap.png").exists() == is_kept
