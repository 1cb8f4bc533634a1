"""What the Python interface promises its caller, whatever the plant."""

import ast
import os
import re
import subprocess
import sys
import tomllib
from importlib import metadata
from pathlib import Path

import numpy as np
import pytest

import robustenkf as rk
from robustenkf.app.hydra_errors import known_keys
from robustenkf.app.names import in_keys
from robustenkf.common.installation import PACKAGE
from robustenkf.systems.pde import equations as pdes

CORE = [path for path in PACKAGE.rglob("*.py") if "app" not in path.relative_to(PACKAGE).parts]
CORE.remove(PACKAGE / "__main__.py")


def nodes(kind, paths=CORE):
    return [
        n for path in paths for n in ast.walk(ast.parse(path.read_text())) if isinstance(n, kind)
    ]


def python(program, **environment):
    # Matplotlib 3.9 meets a deprecation in pyparsing that is a UserWarning as well.
    command = [sys.executable, "-Werror::UserWarning", "-Wignore::DeprecationWarning"]
    command += ["-c", program]
    return subprocess.check_output(command, text=True, timeout=200, env=os.environ | environment)


def test_every_imported_package_is_declared(root):
    project = tomllib.loads((root / "pyproject.toml").read_text())["project"]
    paths = list(PACKAGE.rglob("*.py"))
    modules = [node.module for node in nodes(ast.ImportFrom, paths)]
    modules += [alias.name for node in nodes(ast.Import, paths) for alias in node.names]
    foreign = {name.split(".")[0] for name in modules} - sys.stdlib_module_names - {"robustenkf"}
    providers = metadata.packages_distributions()
    needed = {providers[name][0].lower() for name in foreign}
    declared = project["dependencies"] + project["optional-dependencies"]["control"]
    assert {"llvmlite", "fonttools"} <= needed <= {re.match(r"[\w-]+", d)[0] for d in declared}


def test_the_core_names_arguments_and_the_command_line_knows_each():
    paths = [path for path in CORE if path.name != "arguments.py"]  # which maps one to the other
    texts = [node.value for node in nodes(ast.Constant, paths) if isinstance(node.value, str)]
    keys = "|".join(re.escape(key) for key in known_keys() if "." in key)
    assert not [text for text in texts if re.search(rf"\b({keys})\b", text)]
    assert in_keys('Lower `dt`, or use `method="sqrt"` and `sampled=True`, for `x1`.') == (
        "Lower pde.dt, or use enkf=sqrt and controller.sampled=true, for `x1`."
    )
    assert in_keys("`learn(horizon=2)`, `horizon`") == "enkf.horizon=2, pde.horizon"


def test_a_small_learn_loads_no_heavy_library_and_writes_nothing(tmp_path):
    program = (
        "import sys, robustenkf as rk\n"
        "rk.learn(rk.Plant(n_states=1, n_inputs=1, rhs=lambda x, u: x + u), robust='matched')\n"
        "print(sys.modules.keys() & {'numba', 'pandas', 'matplotlib', 'hydra'})"
    )
    assert python(program, ROBUSTENKF_CACHE="own") == "set()\n"
    assert [path.name for path in tmp_path.iterdir()] == ["cache"]


def test_the_callers_settings_stay_and_a_forked_child_gets_the_same_numbers():
    program = """
import multiprocessing, os, matplotlib, threadpoolctl, robustenkf as rk
plant = rk.Plant.pde("burgers", points=32, horizon=0.2)
def trial(): return rk.evaluate(plant, rk.learn(plant), rollouts=20)
def ratio(): return trial().table["ratio_mean"].item()
def pools(): return {pool["filepath"]: pool for pool in threadpoolctl.threadpool_info()}
def state(): return dict(matplotlib.rcParams), dict(os.environ), pools()
import scipy.linalg
matplotlib.use("svg")
before, own = state(), ratio()
trial().plot()
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(state() == before, pool.apply_async(ratio).get(100) == own)
"""
    assert python(program) == "True True\n"
    assert [path.name for path in Path().iterdir()] == ["cache"]


def test_a_pde_with_no_kernel_falls_back_to_numpy(monkeypatch):
    def quintic(d, nu):
        return pdes.Equation(nu * d**2, polynomial=(0.0, 0.0, 0.0, -1.0))

    monkeypatch.setitem(pdes.EQUATIONS, "quintic", quintic)
    plant = rk.Plant.pde("quintic", nu=0.1, points=16, actuators=4, length=1, dt=0.01, horizon=1)
    policies = {"none": None, "learned": rk.learn(plant, method="sqrt")}
    free, learned = rk.evaluate(plant, policies, initial=np.ones(16)).table["ratio_mean"]
    assert free == pytest.approx(5**-0.25)  # dz/dt = −z⁵
    assert learned < free / 3


def test_with_compilation_off_the_numbers_are_the_same():
    program = (
        "import robustenkf as rk\n"
        "plant = rk.Plant.pde('burgers', points=16, horizon=0.1)\n"
        "controller = rk.learn(plant, method='sqrt', robust='paper')\n"
        "ratio = rk.evaluate(plant, controller, rollouts=2).table['ratio_mean'].item()\n"
    )
    exec(program, names := {})
    plain = python(program + "print(ratio)", NUMBA_DISABLE_JIT="1")
    assert float(plain) == pytest.approx(names["ratio"], rel=1e-9)


def test_an_argument_that_cannot_act_is_named():
    with pytest.warns(rk.RobustEnKFWarning, match="`bound` has no effect without `robust=…`"):
        rk.learn(rk.Plant.linear(1.0, 1.0), bound=0.5)


def test_a_warning_points_at_the_callers_line():
    with pytest.warns(rk.RobustEnKFWarning, match="Lower `dt`") as caught:
        rk.learn(rk.Plant.linear(1.0, 1.0), dt=2)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"q": [1, 2, 3]}, r"`q` has shape \(3,\), but the system has 2 states"),
        ({"r": np.zeros((1, 1))}, "`r` is .*positive definite"),
        ({"q": [1, np.nan]}, "`q` is"),
        ({"method": "sqr"}, "`method` is 'sqr', but must be one of"),
        ({"robust": True}, "`robust` is True"),
        ({"partciles": 10}, "Did you mean particles"),
        ({"method": "paper", "particles": 2}, "`particles=2` cannot span 2 states"),
        ({"sensors": [2]}, "`sensors` holds 2"),
        ({"dt": -1}, "`dt` is -1"),
    ],
)
def test_bad_arguments_raise_value_errors_that_name_them(arguments, message):
    with pytest.raises(ValueError, match=message):
        rk.learn(rk.Plant.linear([[0, 1], [0, 0]], [0, 1]), **arguments)


def test_the_bad_entry_of_a_long_list_is_named():
    with pytest.raises(rk.InputError, match=r"above 0, or a list of them\. Entry 29 is 0\.0\.$"):
        rk.Plant.linear(-np.eye(30), np.ones(30), initial_spread=np.linspace(1, 0, 30))
