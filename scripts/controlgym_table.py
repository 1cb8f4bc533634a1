"""The dual EnKF on controlgym's linear systems, with Q = R = I and no tuning: a Markdown table.

The cost is that of the learned gain over that of SciPy's, from x ~ N(0, I).
"""

import argparse
import time

import numpy as np
import scipy.linalg
from threadpoolctl import threadpool_limits

from robustenkf.app.config import parse_settings
from robustenkf.app.launch import compose
from robustenkf.app.problem import build_problem
from robustenkf.app.results.cache import Cache
from robustenkf.app.training import train
from robustenkf.errors import RobustEnKFError
from robustenkf.files.matrices import read_matrices
from robustenkf.learning.diagnostics import cost_ratio
from robustenkf.learning.weights import relative_error
from robustenkf.plants.gym import linear_models
from robustenkf.plants.linear import LinearSystem


def measure(name: str, system: LinearSystem) -> str:
    settings = parse_settings(compose(["pde=controlgym_linear", f"pde.system={name}", "enkf=sqrt"]))
    try:
        problem = build_problem(settings)
        start = time.perf_counter()
        training = train(settings, problem, Cache(enabled=False))
    except RobustEnKFError as refusal:
        return f"| | | | refused: {refusal}"
    seconds, weights, K = time.perf_counter() - start, problem.weights, training.design.gain
    remark = "; ".join(note.partition(". ")[0] for note in training.notes)
    try:
        P = scipy.linalg.solve_continuous_are(system.A, system.B, weights.Q, weights.R)
    except (np.linalg.LinAlgError, ValueError):
        return (
            f"| | {training.diagnostics['steps']} | {seconds:.1f} | SciPy has no solution. {remark}"
        )
    cost, error = cost_ratio(system, weights, K, P), relative_error(K, weights.gain(system.B, P))
    return f"{cost:.5f} | {error:.2%} | {training.diagnostics['steps']} | {seconds:.1f} | {remark}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="default: every system with at most 60 states")
    names = parser.parse_args().names
    print("| system | n | m | cost / optimal | gain error | steps | seconds | warning |")
    print("|---" * 8 + "|")
    for name in names or linear_models():
        system = LinearSystem(*read_matrices(linear_models()[name], "B2"))
        n, m = system.B.shape
        if names or n <= 60:
            with threadpool_limits(1):
                print(f"| {name} | {n} | {m} | {measure(name, system)} |", flush=True)


if __name__ == "__main__":
    main()
