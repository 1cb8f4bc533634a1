"""The Riccati equation of a linear system, continuous or discrete, solved by doubling.

Over any interval, the filter's recursion in information form maps P to H + FᵀP(I + W P)⁻¹F.
Composing that map with itself doubles the interval, so k compositions do the work of 2ᵏ steps.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from robustenkf.common.arrays import Array
from robustenkf.synthesis.cost import Weights
from robustenkf.systems.linear import LinearSystem

_MOST_DOUBLINGS = 64
_CORRECTIONS = 3
_ACCURATE, _ACCEPTABLE = 1e-11, 1e-6  # residuals, relative to the equation's largest term
_UNDAMPED = 1e-7  # round-off moves a double pole by this share of the matrix's size


class Solution(NamedTuple):
    P: Array
    K: Array
    doublings: int
    residual: float = 0.0
    decays: bool = True  # False if the loop keeps a mode that neither grows nor decays


class _Map(NamedTuple):
    F: Array
    W: Array
    H: Array

    def after(self, first: "_Map") -> "_Map":
        coupled = np.eye(len(self.F)) + self.W @ first.H
        F, W = np.hsplit(np.linalg.solve(coupled, np.hstack([self.F, self.W])), 2)
        W, H = first.W + first.F @ W @ first.F.T, self.H + self.F.T @ first.H @ F
        return _Map(first.F @ F, (W + W.T) / 2, (H + H.T) / 2)

    def of(self, P: Array) -> Array:
        return self.after(_Map(0 * P, 0 * P, P)).H


def solve_riccati(model: LinearSystem, weights: Weights, horizon: float | None) -> Solution | None:
    """P and K at `horizon` before the end, where P = G, or for None the stabilising limit.

    The cost of a discrete model is Σ (xᵀQ x + uᵀR u)·dt. Returns None if there is no solution.
    """
    d = _balancing(model, weights)
    model = LinearSystem(model.A * d / d[:, None], model.B / d[:, None], model.dt)
    weights = Weights(weights.Q * d * d[:, None], weights.R, weights.G * d * d[:, None])
    try:
        with np.errstate(all="ignore"):
            found = _steady(model, weights) if horizon is None else _finite(model, weights, horizon)
    except np.linalg.LinAlgError:
        return None
    if found is None or not np.isfinite(found.P).all():
        return None
    return found._replace(P=found.P / d / d[:, None], K=found.K / d)


def input_weight(model: LinearSystem, R: Array, P: Array) -> Array:
    """What an input's distance from the optimal one costs, with its effect within a step."""
    return R + (model.dt or 0.0) * (model.B.T @ P) @ model.B


def _gain(model: LinearSystem, R: Array, P: Array) -> Array:
    BP = model.B.T @ P
    return np.linalg.solve(input_weight(model, R, P), BP + (model.dt or 0.0) * BP @ model.A)


def _hamiltonian(model: LinearSystem, Q: Array, R: Array) -> Array:
    return np.block([[model.A, -model.B @ np.linalg.solve(R, model.B.T)], [-Q, -model.A.T]])


def _balancing(model: LinearSystem, weights: Weights) -> Array:
    """Units for the states, in powers of two, in which metres and pascals can share a matrix."""
    sizes = abs(_hamiltonian(model, weights.Q, weights.R))
    np.fill_diagonal(sizes, 0)
    if not np.isfinite(sizes).all():
        return np.ones(model.n_states)
    with np.errstate(invalid="ignore"):  # SciPy casts the factors to integers, and drops that
        scaling = scipy.linalg.matrix_balance(sizes, permute=False, separate=True)[1][0]
    of_states, of_costates = np.split(np.log2(scaling), 2)
    return 2.0 ** np.round((of_states - of_costates) / 2)


def _step(model: LinearSystem, Q: Array, R: Array) -> _Map:
    """A discrete model's step, or the Cayley transform of a continuous one: it has the same P."""
    n, hamiltonian = model.n_states, _hamiltonian(model, Q, R)
    if model.dt is not None:
        return _Map(np.eye(n) + model.dt * model.A, -model.dt * hamiltonian[:n, n:], model.dt * Q)
    # The geometric mean of the closed loop's rates, moved off any eigenvalue that it could equal.
    sign, log_size = np.linalg.slogdet(hamiltonian)
    shift = 1.07 * (math.exp(log_size / (2 * n)) if sign else abs(hamiltonian).max() or 1.0)
    hamiltonian[n:] *= -1
    inverse = 2 * shift * np.linalg.inv(hamiltonian - shift * np.eye(2 * n))
    return _Map(np.eye(n) + inverse[:n, :n], inverse[:n, n:], -inverse[n:, :n])


def _double_to_limit(step: _Map) -> tuple[Array, int]:
    doublings = 0
    while doublings < _MOST_DOUBLINGS:
        before, step, doublings = np.diag(step.H), step.after(step), doublings + 1
        now = abs(np.diag(step.H))
        if not (abs(np.diag(step.H) - before) > 1e-13 * np.maximum(now, 1e-8 * now.max())).any():
            break
    return step.H, doublings


def _steady(model: LinearSystem, weights: Weights) -> Solution | None:
    """Doubling from P = 0 leaves alone an unstable mode that costs nothing. If it has, the cost
    of every state is raised for a start, and the corrections take that out again."""
    size = max(float(abs(weights.Q).max()), 1e-300)
    for Q in (weights.Q, weights.Q + size * np.eye(model.n_states)):
        try:
            found = _correct_defect(model, weights, *_double_to_limit(_step(model, Q, weights.R)))
            closed = model.A - model.B @ found.K
            growth = model.as_rates(np.linalg.eigvals(closed)).real.max()
        except np.linalg.LinAlgError:
            continue
        # An iteration that has overflowed can meet its stopping test, so the result is checked.
        if found.residual < _ACCEPTABLE and growth <= _UNDAMPED * abs(closed).max():
            return found._replace(decays=bool(growth < -1e-13 * abs(closed).max()))
    return None


def _correct_defect(model: LinearSystem, weights: Weights, P: Array, doublings: int) -> Solution:
    """The error of P solves a Riccati equation of its own, whose Q is the residual."""
    best = Solution(P, P[:0], doublings, math.inf)
    for remaining in range(_CORRECTIONS, -1, -1):
        K, R = _gain(model, weights.R, P), input_weight(model, weights.R, P)
        PA, control = P @ model.A, K.T @ R @ K
        defect = PA + PA.T + (model.dt or 0.0) * model.A.T @ PA + weights.Q - control
        largest = max(np.linalg.norm(term) for term in (PA, weights.Q, control)) or 1.0
        residual = float(np.linalg.norm(defect) / largest)
        if not residual < best.residual:
            break
        best = Solution(P, K, doublings, residual)
        if residual < _ACCURATE or not remaining:
            break
        closed = LinearSystem(model.A - model.B @ K, model.B, model.dt)
        error, more = _double_to_limit(_step(closed, (defect + defect.T) / 2, R))
        P, doublings = P + error, doublings + more
    if not best.K.size:
        raise np.linalg.LinAlgError
    return best


def _finite(model: LinearSystem, weights: Weights, horizon: float) -> Solution:
    n = model.n_states
    if model.dt is None:  # a short interval's map comes from a matrix exponential
        hamiltonian = _hamiltonian(model, weights.Q, weights.R)
        count = 2 ** max(0, math.ceil(math.log2(horizon * np.linalg.norm(hamiltonian, 1) or 1)))
        flow = scipy.linalg.expm(-horizon / count * hamiltonian)
        F = np.linalg.inv(flow[:n, :n])
        step = _Map(F, F @ flow[:n, n:], flow[n:, :n] @ F)
    else:  # the first input is chosen against the cost of the steps after it
        step, count = _step(model, weights.Q, weights.R), max(1, round(horizon / model.dt)) - 1
    P, doublings = weights.G, max(0, count.bit_length() - 1)
    while count:
        P = step.of(P) if count & 1 else P
        count >>= 1
        step = step.after(step) if count else step
    return Solution(P, _gain(model, weights.R, P), doublings)
