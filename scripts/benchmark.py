"""Time robustenkf beside its peers in one run, and print the tables of the docs.

uv run --group benchmark scripts/benchmark.py [section ...]
"""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks import (
    calls,
    cells,
    chains,
    command,
    environments,
    equations,
    fields,
    files,
    functions,
    identification,
    integrator,
    large,
    peers,
    planner,
    trust,
    tuned,
    workers,
)
from threadpoolctl import threadpool_limits

from robustenkf.common.threads import thread_count
from robustenkf.kernels.lanes import LANES

SECTIONS: dict[str, Callable[..., None]] = {
    "peers": peers.compare,
    "cores": peers.cores,
    "limits": peers.machine_limits,
    "variants": cells.variants,
    "training": cells.training,
    "scaling": cells.scaling,
    "square": fields.compare,
    "equations": equations.compare,
    "functions": functions.compare,
    "integrator": integrator.compare,
    "chains": chains.compare,
    "calls": calls.count,
    "large-accuracy": large.accuracy,
    "large-scaling": large.scaling,
    "finite-elements": large.finite_elements,
    "planner-optimum": planner.optimality,
    "planner-limits": planner.limits,
    "planner-peers": planner.peers,
    "planner-disturbance": planner.disturbance,
    "planner-pdes": planner.fields,
    "tuned": tuned.optimality,
    "environments": environments.pendulums,
    "noise": environments.noisy_steps,
    "identification": identification.compare,
    "trust": trust.warning_rates,
    "workers": workers.speed_up,
    "command": command.default_run,
    "files": files.logs,  # last, since its peak of memory would show in the others' tables
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)}; default: all")
    parser.add_argument("--matrices", type=Path, help="sparse A, E, B and C for finite-elements")
    parser.add_argument("--dryer", type=Path, help="DaISy's dryer.dat, for identification")
    options = parser.parse_args()
    sections = SECTIONS | {"finite-elements": partial(large.finite_elements, options.matrices)}
    sections["identification"] = partial(identification.compare, options.dryer)
    chosen = options.sections or list(sections)
    if unknown := set(chosen) - set(sections):
        parser.error(f"there is no section {unknown.pop()}")
    print(f"{thread_count()} cores, {LANES} rollouts to a SIMD register")
    with threadpool_limits(1):  # as in a run
        for name in chosen:
            print(f"\n## {name}\n", flush=True)
            sections[name]()


if __name__ == "__main__":
    main()
