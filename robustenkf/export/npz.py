"""controller.npz, which holds plain arrays only. docs/reference/results.md lists them."""

import json
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from robustenkf.common.atomic import write_arrays
from robustenkf.control.block import Block, Stored
from robustenkf.control.estimators import ESTIMATORS, Estimator, FullState, Unfiltered
from robustenkf.control.law import Law
from robustenkf.control.nominal import NOMINALS, Hamiltonian, LinearGain, Nominal, Polynomial
from robustenkf.control.regulator import Regulator
from robustenkf.control.robust import LAWS
from robustenkf.control.robust.base import FIXED_BANDWIDTH
from robustenkf.errors import InputError
from robustenkf.systems.linear import LinearSystem
from robustenkf.systems.point import OperatingPoint

_Block = TypeVar("_Block", bound=Block)
_ESTIMATORS: list[type[Estimator]] = [Unfiltered, *ESTIMATORS.values()]
_NOMINALS: list[type[Nominal]] = [*NOMINALS.values(), Polynomial, Hamiltonian]
_MATRICES = ("P", "gain", "B", "R", "basis")
_FOLLOWED = ("modes", "output", "output_eq")  # which earlier releases neither store nor read
_POINT = ("x_eq", "u_eq", "u_min", "u_max")
_NO_PROBES = {"probes_optimal": False, "probes_robust": False}  # every reader looks for these


def format_version(law: Law) -> int:
    """The oldest format whose reader gives this controller's inputs."""
    point, robust = law.point, law.robust
    needs_format_2 = (
        point.x_eq.any()
        or point.u_eq.any()
        or point.is_limited
        or len(law.regulator.integrated)
        or robust.mixing is not None
        or (robust.scale != 1).any()
        or (robust.integrates and robust.omega(law.dt) != FIXED_BANDWIDTH / law.dt)
    )
    needs_format_3 = law.delay or law.is_measured or law.regulator.is_hidden
    own = 3 if needs_format_3 else 2 if needs_format_2 else 1
    return max(own, *(block.oldest_format(law) for block in law.blocks))


def save_law(law: Law, path: Path) -> None:
    regulator = law.regulator
    arrays = {"format_version": format_version(law), "K": regulator.K, "dt": law.dt}
    arrays |= {
        name: getattr(regulator, name) for name in (*_MATRICES, *_FOLLOWED, "q", "integrated")
    }
    arrays |= {
        "integrands": regulator.integrands,
        "is_hidden": regulator.is_hidden,
        "is_curved": regulator.is_curved,
        "delay": law.delay,
    }
    if regulator.model:
        arrays |= {"rate_A": regulator.model.A, "rate_B": regulator.model.B}
    arrays |= vars(law.point) | {"about": json.dumps(law.about)} | _NO_PROBES
    for block in law.blocks:
        arrays |= block.arrays(law.dt)
    file = path / "controller.npz" if path.is_dir() else path
    try:
        write_arrays(file, {name: value for name, value in arrays.items() if value is not None})
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{file} cannot be written, since its folder does not exist.") from None


def read_law(path: Path) -> Law:
    """A block that calls the plant comes without it."""
    file = path / "controller.npz" if path.is_dir() else path
    newest = max(block.file_format for block in [*_ESTIMATORS, *_NOMINALS, *LAWS.values()])
    with file.open("rb") as handle:
        try:
            stored = dict(np.load(handle, allow_pickle=False))
            if (version := int(stored["format_version"])) > newest:
                raise InputError(
                    f"{file} has format version {version}, and this robustenkf reads up to "
                    f"{newest}. Upgrade robustenkf."
                )
            law = _parse(_from_format_1(stored) if version == 1 else stored)
            _ = law.tables  # the shapes must fit together
        except InputError:
            raise
        except Exception as error:  # zipfile and NumPy have many errors for a damaged file
            raise InputError(
                f"{file} is damaged, or is not a controller that robustenkf saved ({error!r})."
            ) from None
    return law


def _from_format_1(stored: Stored) -> Stored:
    """With what the first release left unsaid."""
    m, n = stored["K"].shape
    return {
        **vars(OperatingPoint.origin(n, m)),
        "omega": FIXED_BANDWIDTH / float(stored["dt"]),
        "scale": np.ones(m),
        "integrated": np.empty(0, int),
        "q": np.ones(()),
        "noise": 0.0,
        "about": "{}",
    } | stored


def _parse(stored: Stored) -> Law:
    matrices = {name: stored[name] for name in _MATRICES}
    matrices |= {name: stored[name] for name in _FOLLOWED if name in stored}
    if not all(np.isfinite(matrix).all() for matrix in matrices.values()):
        raise ValueError("a matrix is not finite")
    dt = float(stored["dt"])
    estimator = _block(_ESTIMATORS, stored) or FullState()
    if (robust := _block(LAWS.values(), stored)) is None:
        raise ValueError(f"there is no robust law {stored['law']}")
    nominal = _block(_NOMINALS, stored) or LinearGain()
    model = _model(stored, estimator, dt)
    regulator = Regulator(**matrices, q=stored["q"], model=model, integrated=stored["integrated"])
    integrands = stored.get("integrands")
    if integrands is None:  # formats 1 and 2
        integrands = regulator.lift.T[regulator.integrated]
    is_hidden, is_curved = (bool(stored.get(name)) for name in ("is_hidden", "is_curved"))
    regulator = replace(regulator, integrands=integrands, is_hidden=is_hidden, is_curved=is_curved)
    point = OperatingPoint(*(stored[name] for name in _POINT))
    about = json.loads(str(stored["about"]))
    return Law(
        dt, point, regulator, estimator, nominal, robust, int(stored.get("delay", 0)), about=about
    )


def _block(kinds: Iterable[type[_Block]], stored: Stored) -> _Block | None:
    return next(filter(None, (kind.from_arrays(stored) for kind in kinds)), None)


def _model(stored: Stored, estimator: Estimator, dt: float) -> LinearSystem | None:
    """The first release stored none but the estimator's."""
    if "rate_A" in stored:
        return LinearSystem(stored["rate_A"], stored["rate_B"], dt)
    if estimator.observer is None:
        return None
    step = estimator.observer.model.linearised()
    return LinearSystem.discrete(step.A, step.B, dt)
