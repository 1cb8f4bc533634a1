"""Other cells, training and larger sizes, each beside the default Burgers cell."""

import functools
from dataclasses import dataclass
from functools import partial
from typing import Any

from benchmarks.common import Task, medians, peak_megabytes, print_table
from robustenkf import Controller, Trial, evaluate
from robustenkf.app.config import parse_settings
from robustenkf.app.experiment import train
from robustenkf.app.launch import compose
from robustenkf.app.plants import nominal_plant, trial_plant
from robustenkf.common.arguments import EVALUATE
from robustenkf.common.arrays import Array
from robustenkf.systems.spec import Spec


@dataclass(frozen=True)
class Cell:
    """Calling it rolls out one policy, as a run does for each cell of its heatmap."""

    plant: Spec
    policy: Controller | None
    options: dict[str, Any]

    def __call__(self) -> Trial:
        return evaluate(self.plant, {"cell": self.policy}, progress=False, **self.options)

    @property
    def work(self) -> int:
        """Time steps, over all rollouts."""
        return int(self.options["rollouts"] * round(self.options["horizon"] / self.options["dt"]))

    def field(self) -> Array:
        return self().courses["cell"].field


@functools.cache
def prepare(overrides: str = "", controlled: bool = True) -> Cell:
    """A cell of `robustenkf run OVERRIDES`, on the baseline's gain, which is quick to get."""
    settings = parse_settings(compose(["controller=lqr", *overrides.split()]))
    plant = nominal_plant(settings)
    policy = Controller(train(settings, plant).law) if controlled else None
    return Cell(trial_plant(settings, plant), policy, settings.arguments(EVALUATE))


def _cells(*variants: str) -> dict[str, Task]:
    return {f"`{v}`" if v else "default": prepare(v) for v in ("", *variants)}


def variants() -> None:
    tasks = _cells(
        *("robust=matched", "robust=integral", "sensors=points", "disturbance=white"),
        *("pde.points=96", "pde.points=100", "pde.points=160"),
        *("pde=allen_cahn", "pde=kdv", "pde=kuramoto_sivashinsky", "pde=heat pde.horizon=3"),
    )
    times = medians(tasks)
    rows = [(name, f"{t:.3f}", f"{t / times['default']:.2f}") for name, t in times.items()]
    print_table(("cell", "seconds", "× default"), rows)


def training() -> None:
    """All of `learn`, with its self-checks and the margins."""
    tasks, errors = _cells(), {}
    for name in ("enkf=paper", "enkf=sqrt", "enkf=subspace"):
        settings = parse_settings(compose([name]))
        tasks[name] = task = partial(train, settings, nominal_plant(settings))
        errors[name] = task().law.about["diagnostics"]["gain_error"]
    times = medians(tasks)
    rows = [
        (
            f"`{name}`",
            f"{times[name]:.2f}",
            f"{times[name] / times['default']:.1f}",
            f"{error:.2%}" if error else "",
        )
        for name, error in errors.items()
    ]
    print_table(("training on Burgers", "seconds", "in cells", "gain error"), rows)


def scaling() -> None:
    tasks = _cells("rollouts=1000", "pde.horizon=30", "pde.points=1024")
    times = medians(tasks, repeats=3)
    rows = [
        (name, f"{t:.2f}", f"{t / times['default']:.1f}", f"{peak_megabytes(tasks[name]):.0f}")
        for name, t in times.items()
    ]
    print_table(("cell", "seconds", "× default", "peak MB allocated"), rows)
