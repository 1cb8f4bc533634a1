"""Time robustenkf beside its peers in one run, and print the tables of docs/performance.md.

uv run --group benchmark scripts/benchmark.py [section ...]
"""

import argparse

from benchmarks import cells, chains, command, files, peers
from threadpoolctl import threadpool_limits

from robustenkf.kernels.jit import thread_count
from robustenkf.kernels.lanes import LANES

SECTIONS = {
    "peers": peers.compare,
    "cores": peers.cores,
    "limits": peers.machine_limits,
    "variants": cells.variants,
    "training": cells.training,
    "scaling": cells.scaling,
    "files": files.logs,
    "chains": chains.compare,
    "command": command.default_run,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)}; default: all")
    chosen = parser.parse_args().sections or list(SECTIONS)
    if unknown := set(chosen) - set(SECTIONS):
        parser.error(f"there is no section {unknown.pop()}")
    print(f"{thread_count()} cores, {LANES} rollouts to a SIMD register")
    with threadpool_limits(1):  # as in a run
        for name in chosen:
            print(f"\n## {name}\n", flush=True)
            SECTIONS[name]()


if __name__ == "__main__":
    main()
