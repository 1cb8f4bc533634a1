"""How often a log gives an unstable loop with no warning, and how often a good one is warned of."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

import robustenkf as rk
from benchmarks.common import print_table
from benchmarks.seeded_logs import FLAWED, GOOD, ONLY, Log, between, random_log

_ROUND_OFF = 1e-6  # an estimator may have a pole at exactly 1, which nothing excites
_SEEDS = range(3000, 3100)  # the checks were developed on others


class Outcome(NamedTuple):
    of_log: list[str]  # the warnings of `from_log`, or its refusal
    of_learning: list[str]
    is_unstable: bool


def kinds() -> Iterator[tuple[str, str]]:
    for kind in GOOD + FLAWED:
        yield from ((kind, role) for role in ("states", "outputs") if ONLY.get(kind, role) == role)


def try_log(kind: str, role: str, seed: int) -> Outcome:
    """Learn with q = 1 and r from 0.01 to 1, and close the loop around the true plant."""
    rng = np.random.default_rng([seed, (GOOD + FLAWED).index(kind), role == "outputs"])
    log, r = random_log(rng, kind, role), between(rng, 0.01, 1)
    columns: Any = {role: ["y"], "inputs": ["u"], "sample_time": 1.0, "x_eq": 0.0, "u_eq": 0.0}
    plant, of_log = _heard(lambda: rk.Plant.from_log({"y": log.y, "u": log.u}, **columns))
    controller, of_learning = _heard(lambda: plant and rk.learn(plant, r=r))
    return Outcome(of_log, of_learning, bool(controller) and _is_unstable(log, controller))


def _heard(task: Callable[[], Any]) -> tuple[Any, list[str]]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", rk.RobustEnKFWarning)
        try:
            return task(), [str(warning.message) for warning in caught]
        except rk.RobustEnKFError as error:
            return None, [str(error)]


def _is_unstable(log: Log, controller: rk.Controller) -> bool:
    law, (A, B, C) = controller.to_statespace(), vars(log.rig).values()
    loop = np.block([[A + B @ law.D @ C, B @ law.C], [law.B @ C, law.A]])
    return bool(abs(np.linalg.eigvals(loop)).max() > 1 + _ROUND_OFF)


def warning_rates() -> None:
    counts = {}
    for kind, role in kinds():
        outcomes = [try_log(kind, role, seed) for seed in _SEEDS]
        warned, by_learn, unstable = np.array([list(map(bool, outcome)) for outcome in outcomes]).T
        silent = (unstable & ~warned).sum(), (unstable & ~warned & ~by_learn).sum()
        counts[kind, role] = len(outcomes), warned.sum(), unstable.sum(), *silent
    for name, group in (("all good logs", GOOD), ("all flawed logs", FLAWED)):
        counts[name, ""] = tuple(np.sum([v for k, v in counts.items() if k[0] in group], axis=0))
    header = "experiment", "read as", "logs", "warned of or refused", "unstable"
    print_table(
        (*header, "and `from_log` silent", "and `learn` too"),
        (key + row for key, row in counts.items()),
    )
