import subprocess
import sys

import pytest

import robustenkf as rk
from robustenkf.common.arguments import group_options

NO_PDES = {"controlgym_linear", "environment", "matrices", "python", "snapshots"}


@pytest.mark.parametrize("name", ["nonsense", "python", None, ["heat"]])
def test_an_unknown_name_is_told_every_pde(name):
    with pytest.raises(rk.InputError, match="must be one of") as caught:
        rk.Plant.pde(name)
    listed = str(caught.value).partition("one of ")[2].rstrip(".").split(", ")
    assert set(listed) == set(group_options("pde")) - NO_PDES


def test_keys_are_checked_without_the_solvers_of_equations_and_flows():
    code = "import sys, robustenkf.builders.cylinder, robustenkf.builders.equation\n"
    code += "print([name for name in sys.modules if name.endswith(('differences', 'stokes'))])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
