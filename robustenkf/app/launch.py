"""`robustenkf run`: the Hydra application.

Hydra expects to own the process. Four things here work around that, and each says why:
`_command_line`, `_unchecked_help`, `_Refusal` and `_started`.
"""

import argparse
import contextlib
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from omegaconf.resolvers import oc

from robustenkf.app.config import parse_settings
from robustenkf.app.hydra_errors import reword_errors
from robustenkf.app.invocation import Invocation
from robustenkf.app.job import require_writable, run_job
from robustenkf.app.results.plan import SweepPlan
from robustenkf.app.yaml_files import with_plain_yaml
from robustenkf.common.installation import config_directory
from robustenkf.common.progress import labelled
from robustenkf.errors import InputError, RobustEnKFError

# The sweep's folder and the way back to its earlier plan. Only a callback learns the folder before
# the jobs start, and Hydra builds it from the configuration, with no way back to this caller.
_started: list[tuple[Path, Callable[[], None]]] = []


class _Refusal(BaseException):
    """Carries an error past Hydra, which adds a line to a job's, and only warns of a callback's."""


def run(arguments: list[str], invocation: Invocation) -> None:
    # A node works out the sweep's folder again, perhaps with no environment. It is sent the values
    # of resolvers that have a cache, which is how ${now:…} agrees between jobs.
    OmegaConf.register_new_resolver("oc.env", oc.env, use_cache=True, replace=True)
    application = hydra.main(str(config_directory()), "config", version_base="1.3")
    try:
        with _command_line(with_plain_yaml(arguments)), _unchecked_help(), reword_errors():
            application(lambda config: _task(config, invocation))()
    except _Refusal as refusal:
        raise refusal.args[0] from refusal.args[0].__cause__
    except (Exception, KeyboardInterrupt) as error:
        if _started:
            _abandon(*_started.pop(), error)
        raise
    if _started:
        _conclude(_started.pop()[0])


def compose(overrides: list[str]) -> dict[str, Any]:
    """The configuration that `robustenkf run` would make of these overrides."""
    with hydra.initialize_config_dir(str(config_directory()), version_base="1.3"):
        return _resolve(hydra.compose("config", overrides))


def _resolve(config: DictConfig) -> dict[str, Any]:
    try:
        tree: Any = OmegaConf.to_container(config, resolve=True)
    except OmegaConfBaseException as error:
        raise InputError(f"{error.full_key}: {str(error).splitlines()[0]}") from None
    return dict(tree)


def _task(config: DictConfig, invocation: Invocation) -> None:
    invocation.set_up_process()
    job = HydraConfig.get()
    in_sweep, folder = job.mode == RunMode.MULTIRUN, Path(job.runtime.output_dir)
    try:
        if in_sweep and SweepPlan.load(invocation.start / job.sweep.dir) is None:
            raise InputError(
                "hydra.sweep.dir differs between jobs. Vary hydra.sweep.subdir instead."
            )
        tree = invocation.anchor_paths(_resolve(config))
        with labelled(f"Job {job.job.num}: " if in_sweep else ""):
            run_job(tree, list(job.overrides.task), folder, in_sweep)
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
        folder, plan = Path(config.hydra.sweep.dir).absolute(), SweepPlan(values)
        try:
            _require_a_valid_job(config, plan)
            require_writable(folder)
            _started.append((folder, plan.replace(folder)))
        except InputError as error:
            raise _Refusal(error) from None


def _require_a_valid_job(config: DictConfig, plan: SweepPlan) -> None:
    """A value that would fail every job is refused once, before any folder is touched."""
    loader, errors = GlobalHydra.instance().config_loader(), []
    for job in plan.jobs():
        try:
            whole = loader.load_sweep_config(config, [f"{k}={v}" for k, v in job.items()])
            tree = _resolve(OmegaConf.masked_copy(whole, [str(k) for k in whole if k != "hydra"]))
        except Exception:
            return  # Hydra reports this itself, or resolves it once the job has started
        try:
            parse_settings(tree)
        except InputError as error:
            errors.append(error)
        else:
            return
    if errors:
        raise errors[0]


def _abandon(folder: Path, restore_plan: Callable[[], None], error: BaseException) -> None:
    """Hydra and its launchers refuse a sweep before any job, and fail on a folder in its midst."""
    if isinstance(error, InputError) and not isinstance(error.__context__, OSError):
        restore_plan()
    else:
        with contextlib.suppress(Exception):  # Ctrl-C can leave a library half imported
            _conclude(folder)


def _conclude(folder: Path) -> None:
    from robustenkf.app.results.sweep import conclude_sweep

    conclude_sweep(folder)


@contextlib.contextmanager
def _command_line(arguments: list[str]) -> Iterator[None]:
    """Hydra takes arguments only from sys.argv, and raises errors only under HYDRA_FULL_ERROR."""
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
def _unchecked_help() -> Iterator[None]:
    """From Python 3.14, argparse refuses a help text that is no string, and Hydra 1.3 has one."""
    parser: Any = argparse.ArgumentParser
    parser._check_help = lambda self, action: None  # hides the method of its base class
    try:
        yield
    finally:
        del parser._check_help
