"""controlgym's linear systems, each given as a function alone, beside SciPy's Riccati solver.

Q = R = I, with no tuning. The cost is that of the learned gain over SciPy's, from x ~ N(0, I).
"""

import argparse
import time

import numpy as np
import scipy.linalg
import scipy.sparse
from threadpoolctl import threadpool_limits

import robustenkf as rk
from robustenkf.readers.matrices import read_matrices
from robustenkf.synthesis.analysis import cost_ratio
from robustenkf.synthesis.cost import relative_error
from robustenkf.synthesis.riccati import Solution
from robustenkf.systems.linear import LinearSystem
from robustenkf.systems.pde.gym import linear_models

_MOST_FOR_SQRT = 60  # states. On the largest system it takes half an hour


def row(name: str) -> list[object]:
    matrices = read_matrices(linear_models()[name], "B2")
    system = LinearSystem(scipy.sparse.csc_array(matrices.A).toarray(), matrices.B)
    n, m = system.B.shape
    plant, start = rk.Plant(n_states=n, n_inputs=m, rhs=system.rhs), time.perf_counter()
    try:
        K = rk.learn(plant).K
    except rk.InputError:
        return [name, n, m, "refused", "", "", "", ""]
    learned = time.perf_counter()
    P = scipy.linalg.solve_continuous_are(system.A, system.B, np.eye(n), np.eye(m))
    exact, seconds = (
        Solution(P, system.B.T @ P, 0),
        (learned - start, time.perf_counter() - learned),
    )
    cells = [name, n, m, f"{relative_error(K, exact.K):.0e}", *(f"{s:.2f}" for s in seconds)]
    if n > _MOST_FOR_SQRT:
        return [*cells, "", ""]
    K = rk.learn(plant, method="sqrt").K
    return [
        *cells,
        f"{relative_error(K, exact.K):.2%}",
        f"{cost_ratio(system, np.eye(m), K, exact):.5f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="default: every system")
    names = parser.parse_args().names or list(linear_models())
    header = ["system", "states", "inputs", "`subspace`: gain error", "seconds", "SciPy: seconds"]
    print(
        "| "
        + " | ".join([*header, "`sqrt`: gain error", "cost / optimal"])
        + " |\n"
        + "|---" * 8
        + "|"
    )
    with threadpool_limits(1):
        for name in names:
            print("| " + " | ".join(map(str, row(name))) + " |", flush=True)


if __name__ == "__main__":
    main()
