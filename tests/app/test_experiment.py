"""Whole runs at full size, against the paper's claim and the targets beyond it."""

import numpy as np
import pytest

from robustenkf.common.installation import config_directory

OPTIONS = sorted(f"{path.parent.name}={path.stem}" for path in config_directory().glob("*/*.yaml"))
IMPLIED = {  # by pde=burgers, below
    *("simulator=full", "plant=native", "enkf=sqrt", "controller=enkf", "robust=paper"),
    *("disturbance=constant", "sensors=state", "sweep=none"),
}
LIST = "disturbance.d0=[0.1,-0.05,0.15,0,-0.12,0.08,0.02,-0.15,0.11,-0.07]"


@pytest.mark.parametrize(("nu", "simulator"), [(0.002, "dmdc"), (0.02, "full")])
def test_robust_control_of_burgers_ends_an_order_of_magnitude_lower(ratios, nu, simulator):
    for disturbance in ("constant", "sinusoid"):
        ratio = ratios(f"pde.nu={nu} simulator={simulator} disturbance={disturbance} rollouts=8")
        assert ratio["uncontrolled"] > 1
        assert ratio["optimal"] > 8 * ratio["robust"]


def test_heat_settles_at_the_steady_state_of_its_closed_loop(experiment):
    """A uniform disturbance excites only the mean, whose optimal gain is √(q p / r m)."""
    run = experiment("pde=heat pde.horizon=20 enkf=sqrt rollouts=1")
    assert run.results.fields[1, -1] == pytest.approx(0.1 / 10**0.5, rel=0.01)


def test_the_literal_reading_of_lambda_gains_little(experiment):
    run = experiment("controller=lqr robust.units=state rollouts=8")
    ratio = run.results.headline["ratio_mean"]
    assert 1 < ratio["optimal"] / ratio["robust"] < 1.5
    assert "must bound |B d|" in run.record["warnings"][0]


@pytest.mark.parametrize("pde", ["allen_cahn", "kdv", "kuramoto_sivashinsky"])
def test_other_pdes(ratios, pde):
    ratio = ratios(f"pde={pde} enkf=sqrt rollouts=8")
    assert ratio["uncontrolled"] > 10 * ratio["optimal"] > 50 * ratio["robust"]


def test_integral_action_removes_the_disturbance(ratios):
    common = "enkf=sqrt robust=integral rollouts=8"
    undisturbed = ratios(f"{common} disturbance=none")["optimal"]
    for disturbance in ("constant", "sinusoid", f"constant {LIST}", f"sinusoid {LIST}"):
        assert ratios(f"{common} disturbance={disturbance}")["robust"] < 2 * undisturbed


def test_ten_noisy_sensors_are_enough(ratios):
    assert ratios("enkf=sqrt sensors=points rollouts=8")["robust"] < 0.006


def test_sensors_that_miss_a_mode_are_warned_about(experiment):
    np.savez("cart.npz", A=[[0, 1], [0, 0]], B=[0, 1])
    common = "pde=matrices pde.path=cart.npz enkf=sqrt robust=integral sensors=points rollouts=4"
    position, velocity = (experiment(f"{common} sensors.positions=[{i}]") for i in (0, 1))
    assert not position.record["warnings"]
    assert position.results.headline["ratio_mean"]["robust"] < 0.1
    assert "at the states [1], miss a mode" in velocity.record["warnings"][0]


def test_control_that_ends_farther_out_than_it_began_is_warned_about(experiment, small):
    warnings = experiment(f"{small} disturbance.d0=20").record["warnings"]
    assert "times as far from the operating point as they began" in warnings[-1]


def test_b_known_and_b_unknown_give_the_same_control(ratios, small):
    unknown = ratios(f"{small} controller.known_b=false robust.known_b=false")
    assert list(unknown) == pytest.approx(list(ratios(small)), rel=1e-9)


def test_the_seed_decides_every_number(experiment, small):
    noisy = f"{small} enkf=paper disturbance=white sensors=points cache=false"
    first, again, other = (experiment(f"{noisy} seed={seed}").results for seed in (1, 1, 2))
    assert first.cells.equals(again.cells)
    assert (first.cells["ratio_mean"] != other.cells["ratio_mean"]).all()


def test_a_poor_gain_is_never_silent(experiment):
    run = experiment("pde=controlgym_linear pde.system=he1 enkf=sqrt enkf.step=0.5 rollouts=1")
    assert run.record["enkf"]["cost_ratio"] > 1.01
    assert any("learned gain" in warning for warning in run.record["warnings"])


@pytest.mark.parametrize("option", [option for option in OPTIONS if option not in IMPLIED])
def test_every_option_in_conf_runs(experiment, root, option):
    rng = np.random.default_rng(0)
    u = rng.standard_normal(50)
    np.savez("own.npz", A=[[1.0]], B=[[1.0]], t=np.arange(50), x=np.cumsum(u) - u, u=u)
    np.savetxt("own.csv", [[0, 0], [1, 1]], header="t r")
    system = {
        "pde=python": f"pde.path={root}/docs/examples/cartpole.py",
        "pde=equation": 'pde.equation="z_xx+u" pde.points=24',
        "pde=pdecontrolgym_reaction": "enkf=subspace pde.points=24",
        "pde=pdecontrolgym_transport": "enkf=subspace pde.points=24",
        "pde=matrices": "pde.path=own.npz",
        "pde=snapshots": "pde.path=own.npz",
        "pde=controlgym_linear": "",
        "pde=environment": "enkf=subspace pde.id=InvertedPendulum-v5 pde.steps=400",
        "simulator=dmdc": "pde.points=24 simulator.duration=0.5",
        "enkf=paper": "pde.points=24 enkf.particles=300",
        "pde=ginzburg_landau": "enkf=subspace pde.points=24",
        "pde=allen_cahn_2d": "pde.points=8",
        "pde=cylinder": "controller=lqr pde.re=20 pde.rings=16 pde.rays=16 pde.far=10 pde.dt=0.05",
        "reference=constant": "pde.points=24 reference.value=1",
        "reference=step": "pde.points=24 reference.value=1 reference.start=0.05",
        "reference=file": "pde=matrices pde.path=own.npz reference.path=own.csv",
    }.get(option, "pde.points=24")
    horizon = {"pde=snapshots": 2, "pde=environment": 0.08}.get(option, 0.1)
    run = experiment(f"enkf=sqrt {option} {system} pde.horizon={horizon} rollouts=2")
    assert np.isfinite(run.results.cells["ratio_mean"]).all()
    assert run.results.fields[1, -1].tolist() != run.results.fields[0, -1].tolist()
