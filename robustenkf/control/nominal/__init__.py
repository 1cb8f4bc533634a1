"""The nominal control: the input that is optimal with no disturbance."""

from robustenkf.control.nominal.base import Nominal
from robustenkf.control.nominal.hamiltonian import Hamiltonian
from robustenkf.control.nominal.linear import LinearGain
from robustenkf.control.nominal.planner import Planner
from robustenkf.control.nominal.polynomial import Polynomial

NOMINALS: dict[str, type[Nominal]] = {"mpc": Planner}
"""Those that `method` may name. `terminal` then names the method for the value function."""

__all__ = ["NOMINALS", "Hamiltonian", "LinearGain", "Nominal", "Planner", "Polynomial"]
