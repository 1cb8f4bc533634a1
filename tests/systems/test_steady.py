"""Bratu's problem z″ + exp(z) = 0 on [0, 1], whose upper solution is unstable."""

import re

import numpy as np
import pytest
import scipy.optimize

import robustenkf as rk

SOURCE = """
import numpy as np
n_states, n_inputs = {n}, 1
x_eq = 3.3 * np.sin(np.pi * np.arange(1, n_states + 1) / (n_states + 1))
def rhs(z, u):
    return np.diff(np.pad(z, 1), 2) * (n_states + 1) ** 2 + np.exp(z) + u[0] * (x_eq < 1)
"""


def bratu(n, **keywords):
    exec(SOURCE.format(n=n), defined := {})
    return {name: defined[name] for name in ("n_states", "n_inputs", "x_eq", "rhs")} | keywords


def exact(n, guess):
    theta = scipy.optimize.newton(lambda t: t - 2**0.5 * np.cosh(t / 4), guess)
    x = np.arange(1, n + 1) / (n + 1)
    return -2 * np.log(np.cosh((x - 0.5) * theta / 2) / np.cosh(theta / 4))


def test_an_unstable_steady_state_is_found_and_its_calls_are_reported():
    given, calls = bratu(1100, batched=False), []

    def counted(z, u):
        calls.append(1)
        return given["rhs"](z, u)

    with pytest.warns(rk.RobustEnKFWarning, match="Newton–Krylov") as caught:
        plant = rk.Plant(**given | {"rhs": counted})
    np.testing.assert_allclose(plant.x_eq, exact(1100, 11), atol=1e-5)
    reported = re.search(r"in ([\d,]+) simulator calls", str(caught[0].message))[1]
    others = len(calls) - int(reported.replace(",", ""))  # which try the function, and the inputs
    assert 0 < others < len(calls) / 4
    assert plant.u_eq == 0


@pytest.mark.filterwarnings("error::robustenkf.RobustEnKFWarning")
def test_a_point_that_is_steady_but_for_the_grid_stays():
    x_eq = exact(1100, 11)
    np.testing.assert_array_equal(rk.Plant(**bratu(1100, x_eq=x_eq)).x_eq, x_eq)


def test_a_fine_grid_does_not_hide_a_drift():
    """Beside the rates of these rough initial states, the drift of 1 at zero is 1e-7."""
    with pytest.warns(rk.RobustEnKFWarning, match="Newton–Krylov"):
        plant = rk.Plant(**bratu(1100, x_eq=None, initial_spread=2.0))
    np.testing.assert_allclose(plant.x_eq, exact(1100, 1.5), atol=1e-5)


def test_a_step_in_single_precision():
    """Implicit steps on a ring, whose steady state is sin x by construction."""
    x = np.linspace(0, 2 * np.pi, 1200, endpoint=False)
    smoothing = 1 / (1 + 0.1 * np.arange(601) ** 2)

    def step(z, u):
        z = z + 0.1 * (2 * z - z**3 + np.sin(x) ** 3 - np.sin(x) + u[0] * (x < 1))
        return np.fft.irfft(smoothing * np.fft.rfft(z)).astype(np.float32)

    with pytest.warns(rk.RobustEnKFWarning, match="Newton–Krylov"):
        plant = rk.Plant(n_states=1200, n_inputs=1, step=step, dt=0.1, x_eq=1.2 * np.sin(x))
    np.testing.assert_allclose(plant.x_eq, np.sin(x), atol=1e-4)


def test_a_smaller_field_is_a_guess_only_if_its_inputs_are_given():
    far = {"x_eq": 2.8 * np.sin(np.pi * np.arange(1, 61) / 61)}
    with pytest.raises(rk.InputError, match="only a guess at the steady state, give u_eq too"):
        rk.Plant(**bratu(60, **far))
    with pytest.warns(rk.RobustEnKFWarning, match="Newton–Krylov"):
        plant = rk.Plant(**bratu(60, u_eq=0, **far))
    np.testing.assert_allclose(plant.x_eq, exact(60, 11), atol=2e-3)


def test_a_plant_with_no_steady_state_is_refused():
    """There is none beyond a factor of 3.51 on the source."""
    given = bratu(1100)
    with pytest.raises(rk.InputError, match="Newton–Krylov found no steady state"):
        rk.Plant(**given | {"rhs": lambda z, u: given["rhs"](z, u) + 9 * np.exp(z)})


def test_the_command_line_finds_it_once(experiment, tmp_path):
    (tmp_path / "plant.py").write_text(SOURCE.format(n=40).replace("3.3", "2.8") + "u_eq = 0\n")
    line = "pde=python pde.path=plant.py rollouts=1 pde.dt=0.001 pde.horizon=0.002"
    first, second = experiment(line).record, experiment(f"{line} cost.r=2", "again").record
    assert first["cache"]["steady"] == {"reused": 0, "computed": 1}
    assert second["cache"]["steady"] == {"reused": 1, "computed": 0}
    assert "simulator calls" in first["warnings"][0] == second["warnings"][0]
