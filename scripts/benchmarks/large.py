"""Large plants: distance from the optimum, growth with the size, and finite elements beside pyMOR.

The two-dimensional plants are z_t = ν Δz − c z_x + a z on a square of side 2, under 4 × 4 Gaussian
actuators, from white noise. Their optimum is found from their slowest modes.
"""

import importlib.util
import multiprocessing
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.sparse
from threadpoolctl import threadpool_limits

import robustenkf as rk
from benchmarks.common import medians, print_table
from robustenkf.common.arrays import Array
from robustenkf.plant import spec_of
from robustenkf.readers.matrices import read_matrices
from robustenkf.synthesis.cost import Cost, Weights
from robustenkf.synthesis.problem import Problem
from robustenkf.synthesis.riccati import solve_riccati
from robustenkf.synthesis.subspace import grow_subspace
from robustenkf.systems.linear import LinearSystem

_NU, _GROWTH, _DT = 0.05, 1.5, 0.01
_SLOW = 25  # modes along each side that the reference keeps. The actuators barely reach others


class Square(NamedTuple):
    """A plant that is A along x and `across` along y, and is stepped exactly."""

    along: Array
    across: Array
    B: Array  # (inputs, side, side)

    @staticmethod
    def of(side: int, speed: float, walls: bool) -> "Square":
        """By central differences."""
        h, shift = 2 / (side + walls), np.eye(side, k=1) + (not walls) * np.eye(side, k=1 - side)
        across = _NU * (shift + shift.T - 2 * np.eye(side)) / h**2 + _GROWTH / 2 * np.eye(side)
        gaps = h * np.arange(1, side + 1) - np.linspace(0.25, 1.75, 4)[:, None]
        bumps = np.exp(-0.5 * ((gaps if walls else (gaps + 1) % 2 - 1) / 0.15) ** 2)
        B = np.einsum("ai,bj->abij", bumps, bumps).reshape(16, side, side)
        return Square(across - speed * (shift - shift.T) / (2 * h), across, B)

    @property
    def flows(self) -> list[Array]:
        return [scipy.linalg.expm(_DT * rates) for rates in (self.along, self.across)]

    def plant(self, by_fft: bool = False) -> rk.Plant:
        """A periodic one may be stepped by FFT, whose cost is nearly linear in the states."""
        (F, G), B = self.flows, _DT * self.B.reshape(16, -1)
        symbol = np.outer(scipy.fft.fft(F[:, 0]), scipy.fft.rfft(G[:, 0]))

        def step(x: Array, u: Array) -> Array:
            z = x.reshape(-1, *F.shape)
            z = scipy.fft.irfft2(symbol * scipy.fft.rfft2(z)) if by_fft else F @ z @ G.T
            return z.reshape(x.shape) + u @ B

        return rk.Plant(n_states=F.size, n_inputs=16, step=step, dt=_DT)

    def excess(self, K: Array) -> float:
        """The expected cost of u = −K x from white noise, over the least possible, less one."""
        F, G = self.flows
        # Invariant subspaces of the transposes, so the slow coordinates evolve on their own.
        U, V = (_slowest(rates.T) for rates in (self.along, self.across))
        slow = np.kron(U.T @ F @ U, V.T @ G @ V)
        B = _DT * (U.T @ self.B @ V).reshape(16, -1).T
        weights = Weights(np.eye(len(B)), np.eye(16), np.eye(len(B)))
        solution = solve_riccati(LinearSystem.discrete(slow, B, _DT), weights, None)
        assert solution is not None
        P = solution.P
        weight = _DT * np.eye(16) + B.T @ P @ B
        best = U @ np.linalg.solve(weight, B.T @ P @ slow).reshape(16, len(U.T), -1) @ V.T
        # The excess is the sum of |(K − best) x|² along the loop, which its transpose gives.
        miss = np.linalg.cholesky(weight).T @ (K - best.reshape(K.shape))
        pushes, excess = _DT * self.B.reshape(K.shape), 0.0
        while (term := np.sum(miss**2)) > 1e-7 * excess:
            excess += term
            miss = (F.T @ miss.reshape(self.B.shape) @ G).reshape(K.shape) - miss @ pushes.T @ K
        # The other modes decay by themselves.
        kept = np.outer(*(np.sort(abs(np.linalg.eigvals(flow)))[::-1] for flow in (F, G))) ** 2
        fast = (np.arange(len(F))[:, None] >= len(U.T)) | (np.arange(len(G)) >= len(V.T))
        return float(excess / (np.trace(P) + np.sum(_DT / (1 - kept[fast]))))


def _slowest(rates: Array) -> Array:
    limit = np.sort(np.linalg.eigvals(rates).real)[-_SLOW] - 1e-6
    _, vectors, count = scipy.linalg.schur(rates, sort=lambda real, _: real > limit)
    return vectors[:, :count]


def accuracy() -> None:
    def rows() -> Iterator[tuple[object, ...]]:
        for walls, speed in ((False, 0.0), (False, 1.0), (True, 0.0), (True, 0.3)):
            square = Square.of(96, speed, walls)
            controller = rk.learn(square.plant())
            report, kind = controller.diagnostics, "walls" if walls else "periodic"
            excess, estimate = square.excess(controller.K), report["cost_to_gain"]
            yield f"{kind}, c = {speed:g}", report["rank"], f"{excess:.0e}", f"{estimate:.0e}"

    print_table(("96² states", "rank", "cost / optimal − 1", "its own estimate"), rows())


def _train(side: int) -> tuple[object, ...]:
    import resource  # not on Windows

    with threadpool_limits(1):
        plant, start = Square.of(side, 1.0, walls=False).plant(by_fft=True), time.perf_counter()
        report, seconds = rk.learn(plant).diagnostics, time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
    counts = f"{side**2:,}", f"{report['simulator_calls']:,}", report["rank"]
    return *counts, f"{seconds:.1f}", f"{1e3 * seconds / side**2:.2f}", f"{megabytes:.0f}"


def scaling() -> None:
    """Each size has a process of its own, so that the peak memory is its own."""
    header = "states n", "simulator calls", "rank", "seconds", "ms per state", "peak MB resident"
    server = multiprocessing.get_context("forkserver")  # a spawned one inherits our peak
    with ProcessPoolExecutor(1, server, max_tasks_per_child=1) as pool:
        print_table(header, pool.map(_train, (40, 64, 128, 256, 320)))


def _cooled_plate(side: int) -> tuple[Any, ...]:
    """Bilinear elements on a graded mesh, cooled along 7 pieces of one edge and read at 6 nodes."""
    h = np.diff(np.linspace(0, 1, side) ** 1.5)
    ends = abs(jumps := scipy.sparse.csr_array(np.diff(np.eye(side), axis=0)))
    stiffness = jumps.T @ (jumps / h[:, None])
    mass = ends.T @ (ends * h[:, None]) / 6 + scipy.sparse.diags_array(ends.T @ h / 6)
    edge, kron = scipy.sparse.csr_array(([1.0], ([0], [0])), (side, side)), scipy.sparse.kron
    A = -(kron(stiffness, mass) + kron(mass, stiffness) + kron(edge, mass))
    pieces = np.eye(7)[np.arange(side) * 7 // side]
    B, C = np.kron(np.eye(side, 1), mass @ pieces), np.zeros((6, side**2))
    C[range(6), np.linspace(0, side**2 - 1, 8).astype(int)[1:-1]] = 10.0
    return A.tocsc(), B, kron(mass, mass).tocsc(), C


def _by_learn(A: Any, B: Array, E: Any, C: Array) -> Array:
    """With the time step, the margins and the check of the full loop."""
    return rk.learn(rk.Plant.linear(A, B, E, C)).K


def _by_subspace(A: Any, B: Array, E: Any, C: Array) -> Array:
    """The gain alone, which is all that RADI gives."""
    spec, one = spec_of(rk.Plant.linear(A, B, E, C)), np.ones(())
    cost = Cost(one, np.eye(spec.n_inputs), one, spec.output)
    problem = Problem(spec, cost, None, False, horizon=None, sensors=None, seed=0, progress=False)
    reduced, value = grow_subspace(problem)
    return value.gain @ reduced.basis


def _by_radi(A: Any, B: Array, E: Any, C: Array) -> Array:
    from pymor.core.logger import set_log_levels
    from pymor.solvers.matrix_equations.equations import RiccatiEquation
    from pymor.solvers.matrix_equations.radi import RADIRiccatiSolver

    set_log_levels({"pymor": "ERROR"})
    equation = RiccatiEquation.from_matrices(A, E, B, C, trans=True)
    with np.errstate(all="ignore"):  # its choice of shifts divides by zero, and recovers
        Z = equation.solve_lr(RADIRiccatiSolver()).to_numpy()
    return (B.T @ Z) @ (E.T @ Z).T


def _beside_radi(name: str, matrices: tuple[Any, ...]) -> tuple[object, ...]:
    gains = {}

    def solve(method: Callable[..., Array]) -> None:
        gains[method] = method(*matrices)

    tasks = {f.__name__: partial(solve, f) for f in (_by_radi, _by_subspace, _by_learn)}
    theirs, *ours = medians(tasks, repeats=3).values()
    K, exact, size = gains[_by_learn], gains[_by_radi], np.linalg.norm(gains[_by_radi])
    errors = abs(np.linalg.norm(K) - size) / size, np.linalg.norm(K - exact) / size
    times = f"{theirs:.2f}", *(f"{seconds:.2f} ({theirs / seconds:.1f}×)" for seconds in ours)
    return name, f"{K.shape[1]:,}", *times, *(f"{error:.0e}" for error in errors)


def finite_elements(file: Path | None = None) -> None:
    """`file` holds sparse A and E, with B and C."""
    if importlib.util.find_spec("pymor") is None:
        print("Skipped, since pyMOR is not installed.")
        return
    plants = {"a cooled plate": _cooled_plate(72)}
    if file:
        read = read_matrices(file, output="C")
        plants[file.name] = read.A, read.B, read.E, read.C
    times = "pyMOR's RADI, seconds", "the gain alone", "all of `learn`"
    header = "plant", "states", *times, "error of ‖K‖", "error of K"
    print_table(header, (_beside_radi(*plant) for plant in plants.items()))
