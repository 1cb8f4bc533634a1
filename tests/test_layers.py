"""The package has the shape that docs/architecture.md describes."""

import ast
import collections
import dataclasses
import inspect
import re

import robustenkf as rk
from robustenkf.common.arguments import LEARN, group_options
from robustenkf.common.installation import PACKAGE
from robustenkf.control.estimators import ESTIMATORS
from robustenkf.control.nominal import NOMINALS
from robustenkf.control.robust import LAWS
from robustenkf.synthesis.methods import METHODS
from robustenkf.synthesis.models import MODELS

TREES = {
    path.relative_to(PACKAGE): ast.parse(path.read_text(encoding="utf-8"))
    for path in PACKAGE.rglob("*.py")
    if path.parent != PACKAGE or not path.name.startswith("__")
}


def nodes(kind):
    """Each with the package that it stands in, and its file."""
    for path, tree in TREES.items():
        for node in ast.walk(tree):
            if isinstance(node, kind):
                yield path.parts[0].removesuffix(".py"), path, node


def imports():
    """Those inside functions and those for types count too."""
    for package, path, node in nodes(ast.Import | ast.ImportFrom):
        stem = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
        yield from ((package, path, stem + alias.name) for alias in node.names)


def test_imports_run_down_the_table_of_layers(root):
    page = (root / "docs" / "architecture.md").read_text()
    rows = re.findall(r"^\| (`.*?) \|", page.split("## Layers")[1].split("##")[0], re.MULTILINE)
    depth = {name: i for i, row in enumerate(rows) for name in re.findall(r"`(\w+)", row)}
    assert depth.keys() == {path.parts[0].removesuffix(".py") for path in TREES}
    upward = [
        f"{path} imports {name}"
        for package, path, name in imports()
        if name.startswith("robustenkf.")
        and (target := name.split(".")[1]) not in (package, "__version__")
        and depth[target] <= depth[package]
    ]
    assert not upward


def test_only_the_application_imports_hydra():
    users = {package for package, _, name in imports() if name.startswith(("hydra", "omegaconf"))}
    assert users == {"app"}


def test_the_application_uses_nothing_private_of_the_library():
    private = [
        f"{path}: {ast.unparse(node)}"
        for package, path, node in nodes(ast.Attribute)
        if package == "app"
        and re.match(r"_(?!replace)[a-z]", node.attr)
        and ast.unparse(node.value) != "self"
    ]
    assert set(private) == {"app/launch.py: parser._check_help"}  # which is argparse's
    assert not [name for *_, name in imports() if re.match(r"robustenkf\..*\._[a-zA-Z]", name)]


def test_nothing_asks_for_the_type_of_a_system_or_a_choice():
    family = {"System", "Method", "ModelSource", "Block"}
    family |= {"LinearStepper", "SpectralStepper", "LinearOutput", "FunctionOutput"}
    for _ in range(3):  # generations
        family |= {
            node.name
            for *_, node in nodes(ast.ClassDef)
            if family & set(map(ast.unparse, node.bases))
        }
    assert {"SpectralPDE", "ParticleEnKF", "PaperLaw"} <= family
    asked = [
        f"{path}: {ast.unparse(node)}"
        for _, path, node in nodes(ast.Call)
        if ast.unparse(node.func) == "isinstance"
        and family & set(re.findall(r"\w+", ast.unparse(node.args[1])))
    ]
    assert not asked


def test_no_two_classes_share_a_name():
    counts = collections.Counter(node.name for *_, node in nodes(ast.ClassDef))
    assert not [name for name, count in counts.items() if count > 1]


def test_each_choice_has_its_config_file():
    assert set(LAWS) == set(group_options("robust"))
    assert set(MODELS) == set(group_options("simulator"))
    assert all(LEARN["estimator"].check(name) for name in ESTIMATORS)
    assert set(METHODS) - {"lqr"} == set(group_options("enkf"))
    assert {*NOMINALS, "enkf", "lqr", "tuned"} == set(group_options("controller"))


def test_learn_names_every_argument_that_a_choice_needs():
    keywords = inspect.signature(rk.learn).parameters
    assert LEARN.keys() <= keywords.keys()
    for registry in (LAWS, MODELS, ESTIMATORS, METHODS, NOMINALS):
        for choice in registry.values():
            needed = [
                f.name
                for f in dataclasses.fields(choice)
                if f.default is f.default_factory is dataclasses.MISSING
            ]
            assert set(needed) <= keywords.keys(), choice
