"""`robustenkf run`: the Hydra application."""

import contextlib
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import hydra
import yaml
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from robustenkf.config import suggestion
from robustenkf.errors import InputError, RobustEnKFError
from robustenkf.inputs.yaml_files import with_plain_yaml
from robustenkf.installation import config_directory
from robustenkf.job import require_writable, run_job
from robustenkf.results.plan import Plan

_started: list[Path] = []  # Hydra gives a callback no other way to reach its caller


def run(arguments: list[str]) -> None:
    application = hydra.main(str(config_directory()), "config", version_base="1.3")(_task)
    try:
        with _command_line(with_plain_yaml(arguments)), _hydra_errors():
            application()
    except (Exception, KeyboardInterrupt):
        if _started:
            with contextlib.suppress(RobustEnKFError, OSError):
                _conclude(_started.pop())
        raise
    if _started:
        _conclude(_started.pop())


def compose(overrides: list[str]) -> dict[str, Any]:
    """The configuration that `robustenkf run` would make of these overrides."""
    with hydra.initialize_config_dir(str(config_directory()), version_base="1.3"):
        return _resolved(hydra.compose("config", overrides))


def _resolved(config: DictConfig) -> dict[str, Any]:
    try:
        tree: Any = OmegaConf.to_container(config, resolve=True)
    except OmegaConfBaseException as error:
        raise InputError(f"{error.full_key}: {str(error).splitlines()[0]}") from None
    return dict(tree)


def _task(config: DictConfig) -> None:
    job = HydraConfig.get()
    in_sweep, folder = job.mode == RunMode.MULTIRUN, Path(job.runtime.output_dir)
    try:
        run_job(_resolved(config), list(job.overrides.task), folder, in_sweep)
    except RobustEnKFError as error:
        if not in_sweep:
            raise _Refusal(error) from None
        print(f"Job {job.job.num} failed: {error}\n", file=sys.stderr, flush=True)


class SweepStart(Callback):
    """Writes down which jobs a sweep will have, so that a half-done one can be reported."""

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        parser = OverridesParser.create(GlobalHydra.instance().config_loader())
        params = OmegaConf.select(config, "hydra.sweeper.params") or {}
        arguments = [f"{key}={value}" for key, value in params.items()]
        values = {}
        for override in parser.parse_overrides(arguments + list(config.hydra.overrides.task)):
            key = override.get_key_element()
            if override.is_sweep_override() and override.is_discrete_sweep():
                values[key] = list(override.sweep_string_iterator())
            elif not override.is_sweep_override():
                values[key] = [override.get_value_element_as_str()]
        folder, plan = Path(config.hydra.sweep.dir).absolute(), Plan(values)
        try:
            require_writable(folder)
            plan.save(folder)
        except InputError as error:
            raise _Refusal(error) from None
        _started.append(folder)


class _Refusal(BaseException):
    """Carries an error past Hydra, which adds a line to a job's, and only warns of a callback's."""


def _conclude(folder: Path) -> None:
    from robustenkf.results.sweep import conclude_sweep

    conclude_sweep(folder)


@contextlib.contextmanager
def _command_line(arguments: list[str]) -> Iterator[None]:
    """Hydra reads sys.argv, and leaves errors to its caller only under HYDRA_FULL_ERROR."""
    argv, full_error = sys.argv, os.environ.get("HYDRA_FULL_ERROR", "0")
    # argparse stops at an override that follows a flag which follows another override.
    flags = [argument for argument in arguments if argument in ("-m", "--multirun")]
    sys.argv = ["robustenkf run", *flags, *(a for a in arguments if a not in flags)]
    os.environ["HYDRA_FULL_ERROR"] = "1"
    try:
        yield
    finally:
        sys.argv, os.environ["HYDRA_FULL_ERROR"] = argv, full_error


@contextlib.contextmanager
def _hydra_errors() -> Iterator[None]:
    try:
        yield
    except _Refusal as refusal:
        raise refusal.args[0] from refusal.args[0].__cause__
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        _started.clear()
        raise InputError(_explained(error)) from None
    except ValueError as error:
        if not str(error).startswith("Only one of --run"):
            raise
        raise InputError(f"{error}. To see a job's configuration, leave out -m.") from None
    except (FileExistsError, NotADirectoryError, PermissionError, FileNotFoundError) as error:
        raise InputError(
            f"{error.filename} cannot be written ({error.strerror}). "
            "Choose another folder, with hydra.run.dir or hydra.sweep.dir."
        ) from None


def _explained(error: Exception) -> str:
    message = re.split(r"\n+(?:Config search path|See https)", str(error))[0].strip()
    if isinstance(error, MissingConfigException) and error.options:
        group, _, option = str(error.missing_cfg_file).rpartition("/")
        if option.startswith("submitit"):
            return "This launcher needs the slurm extra: pip install hydra-submitit-launcher"
        return f"There is no {group}={option}. The options are {', '.join(error.options)}."
    if isinstance(error, yaml.YAMLError):
        return f"A configuration file is not valid YAML. Indent with spaces, and check:\n{message}"
    if unknown := re.match(r"Could not override '(.*?)'", message):
        key, known = unknown[1], _known_keys()
        if key in known:
            return f"The chosen pde has no key {key}. Add --cfg job to see the keys that it has."
        return f"There is no key {key}. {suggestion(key, known)}"
    if isinstance(error, OverrideParseException):
        return (
            f"Cannot read {error.override} ({message.splitlines()[0]}). "
            "Write key=value, and quote a value with special signs: \"key='…'\"."
        )
    return message


def _known_keys() -> set[str]:
    """Every key in conf/, under any option."""
    root, keys = config_directory(), set()
    for path in [root / "config.yaml", *root.glob("*/*.yaml")]:
        tree = yaml.safe_load(text := path.read_text(encoding="utf-8"))
        if path.parent != root and "@package _global_" not in text:
            tree = {path.parent.name: tree}
        for name, branch in tree.items():
            inner = branch if isinstance(branch, dict) else {}
            keys |= {name, *(f"{name}.{key}" for key in inner)}
    return {key for key in keys if not key.startswith(("hydra", "defaults"))}
