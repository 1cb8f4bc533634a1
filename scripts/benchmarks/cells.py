"""Other cells, training and larger sizes, each beside the default Burgers cell."""

from functools import partial

from benchmarks.common import Task, medians, peak_megabytes, prepare, print_table
from robustenkf.app.config import parse_settings
from robustenkf.app.launch import compose
from robustenkf.app.problem import build_problem
from robustenkf.app.results.cache import Cache
from robustenkf.app.training import train
from robustenkf.evaluation.rollouts import roll_out


def _cells(*variants: str) -> dict[str, Task]:
    prepared = {f"`{v}`" if v else "default": prepare(v) for v in ("", *variants)}
    return {name: partial(roll_out, cell, p.step) for name, (cell, p) in prepared.items()}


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
    """All of training, the comparison with the Riccati solution included."""
    tasks, errors = _cells(), {}
    for name in ("enkf=paper", "enkf=sqrt"):
        settings = parse_settings(compose([name]))
        tasks[name] = task = partial(train, settings, build_problem(settings), Cache(enabled=False))
        errors[name] = task().diagnostics["gain_error"]
    times = medians(tasks)
    rows = [
        (f"`{name}`", f"{times[name]:.2f}", f"{times[name] / times['default']:.1f}", f"{error:.2%}")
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
