"""Hydra's and its launchers' errors, reworded to name the cause and the fix."""

import contextlib
import functools
import re
from collections.abc import Iterator

import yaml
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf.errors import OmegaConfBaseException

from robustenkf.common.checks import suggestion
from robustenkf.common.installation import config_directory
from robustenkf.errors import InputError

_PLAIN_ERRORS = {
    "Only one of --run": "To see a job's configuration, leave out -m.",
    'Could not detect "srun"': "To rehearse without Slurm, use hydra/launcher=submitit_local.",
    "Config group override must be": "A group takes an option's name, and its keys take the "
    "numbers, as in reference=constant reference.value=1.",
    "n_jobs == 0": "Set hydra.launcher.n_jobs to 1 or more, or to -1 for every core.",
}


@contextlib.contextmanager
def reword_errors() -> Iterator[None]:
    try:
        yield
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        raise InputError(_explain(error)) from None
    except (ValueError, RuntimeError) as error:
        for start, fix in _PLAIN_ERRORS.items():
            if str(error).startswith(start):
                raise InputError(f"{str(error).rstrip('.')}\n{fix}") from None
        raise
    except (FileExistsError, NotADirectoryError, PermissionError, FileNotFoundError) as error:
        raise InputError(
            f"{error.filename} cannot be written ({error.strerror}). "
            "Choose another folder, with hydra.run.dir or hydra.sweep.dir."
        ) from None


def _explain(error: Exception) -> str:
    message = re.split(r"\n+(?:Config search path|See https)", str(error))[0].strip()
    if isinstance(error, MissingConfigException) and "/submitit" in str(error.missing_cfg_file):
        return "This launcher needs the slurm extra: pip install hydra-submitit-launcher"
    if isinstance(error, MissingConfigException) and error.options:
        group, _, option = str(error.missing_cfg_file).rpartition("/")
        return f"There is no {group}={option}. The options are {', '.join(error.options)}."
    if isinstance(error, yaml.YAMLError):
        return f"A configuration file is not valid YAML. Indent with spaces, and check:\n{message}"
    if unknown := re.match(r"Could not override '(.*?)'", message):
        key, known = unknown[1], known_keys()
        if key in known and key.endswith(("_eq", "_min", "_max")):
            return f"{key} is for logs and matrices. In a plant file, define it as a variable."
        plus = f"\nA coefficient of pde=equation needs a plus: +{key}=…" * key.startswith("pde.")
        if key in known:
            return f"A chosen pde has no key {key}. To see its keys: run pde=NAME --cfg job{plus}"
        return f"There is no key {key}. {suggestion(key, known)}{plus}"
    if isinstance(error, OverrideParseException):
        return (
            f"Cannot read {error.override} ({message.splitlines()[0]}). "
            "Write key=value, and quote a value with special signs: \"key='…'\"."
        )
    return message


@functools.cache
def known_keys() -> set[str]:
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
