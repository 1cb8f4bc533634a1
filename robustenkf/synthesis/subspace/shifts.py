"""Growing a subspace from sparse matrices, by implicit steps of many lengths.

The optimal gain is R⁻¹BᵀP, and P B is the loop's response to its inputs, weighed by the cost and
carried back by the transposed loop. One factorisation of sE − A gives both at the rate s.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from robustenkf.common.arrays import Array
from robustenkf.synthesis.analysis import cost_to_go
from robustenkf.synthesis.cost import Weights, relative_error, weigh
from robustenkf.synthesis.problem import Problem
from robustenkf.synthesis.subspace.projection import Projected, Subspace, Verdict, state_units
from robustenkf.systems.linear import LinearSystem
from robustenkf.systems.sparse import SparseSystem, factorise, is_positive_definite

_SHIFTS = 8  # in a round, or a third as many as have been used
_MOST_NEW = 180  # directions in a round, which leaves room for later ones with many inputs
_SETTLED = 1e-3  # a round that moves the gain by less leaves it ten to a thousand times closer
_NEGLIGIBLE = 1e-5  # the share of a direction that may stay outside the subspace
_ROUGHLY = 1e-2  # the weight of directions that the gain does not rest on
_OFF_POLE = 1.03  # the mirror image of a pole of the loop can be an unstable pole of the plant
_DRAWS = 16  # initial states, over which the cost that is left to gain is averaged


class Shifts:
    calls = None

    def __init__(
        self,
        problem: Problem,
        system: SparseSystem,
        rng: np.random.Generator,
        on_step: Callable[[], object],
    ) -> None:
        spec, cost, sensors = problem.plant, problem.cost, problem.sensors
        self._system, self._cost, self._on_step = system, cost, on_step
        self._is_finite = problem.horizon is not None
        n, E, (units, metric) = system.n_states, system.E, state_units(spec, cost)
        # In the metric of a mass matrix, a plant that loses energy has a model that does.
        is_mass = E.nnz > n or (metric is None and _is_lumped_mass(E, system.A))
        self._is_in_mass = is_mass and system.energy is None and is_positive_definite(E)
        self.space = Subspace(n, E if self._is_in_mass else metric)
        self._metric = None if self._is_in_mass or metric is None else factorise(metric)
        self._initial = spec.draw(rng, _DRAWS)
        self._noise = (units * rng.standard_normal(n))[:, None]
        self._read = 1.0 * (np.arange(n)[:, None] == ([] if sensors is None else sensors.indices))
        self._used: list[complex] = []
        self._K = np.zeros((system.n_inputs, n))
        self.space.extend(self.space.normalise(system.mass.solve(system.B).T), system.n_inputs)

    def project(self) -> tuple[LinearSystem, Weights]:
        system, modes, basis = self._system, self.space.modes, self.space.basis
        tests = modes if self._is_in_mass else system.mass.solve(basis.T, "T").T
        model = LinearSystem(tests @ (system.A @ modes.T), tests @ system.B, system.dt)
        return model, self._cost.along(modes)

    def assess_gain(self, projected: Projected, is_last: bool) -> Verdict:
        """By the last round's gain, so the verdict errs on the safe side."""
        before, self._K = self._K, projected.gain @ self.space.basis
        if projected.solution is None or not self._used:
            return Verdict(math.inf, math.inf)
        P, model = projected.solution.P, projected.designed_for
        x, miss = self._initial @ self.space.basis.T, projected.gain - before @ self.space.modes.T
        excess = cost_to_go(model, projected.gain, miss.T @ projected.input_weight @ miss)
        share = abs(np.vdot(x @ excess, x)) / (np.vdot(x @ P, x) or 1.0)
        return Verdict(float(share), relative_error(before, self._K) / _SETTLED)

    def grow(self, projected: Projected, most: int) -> None:
        rows = np.vstack([self._directions(s, projected) for s in self._next_shifts(projected)])
        self.space.extend(self.space.split(rows)[1], min(most, _MOST_NEW), _NEGLIGIBLE)

    def uncertainty(self, projected: Projected) -> float:
        return 0.0

    def rates(self, z: Array) -> Array:
        return self._system.mass.solve(self._system.A @ z.T).T

    def _next_shifts(self, projected: Projected) -> list[complex]:
        """Mirror images of the loop's poles, each where the shifts so far damp least."""
        poles = projected.designed_for.poles(projected.gain)
        sizes = abs(poles[abs(poles) > 0]) if poles.any() else np.ones(1)
        # The plant has slower modes than its model does, until the subspace has reached them.
        beyond = np.geomspace(sizes.min() / (1 if self._used else 1e3), sizes.max(), 20)
        mirrored = np.maximum(abs(poles.real), 1e-3 * abs(poles)) + 1j * abs(poles.imag)
        points = np.append(mirrored, beyond)
        points = np.where(points.imag < points.real, abs(points), points)  # real ones cost less
        points, first = _OFF_POLE * points[points != 0], len(self._used)
        while len(self._used) < first + max(_SHIFTS, first // 3):
            used = np.array([*self._used, *np.conj(self._used)])[:, None]
            left = abs((points - used) / (points + used.conj())).prod(axis=0)
            s = complex(points[np.argmax(left)])
            self._used += [s, s.conjugate()] if s.imag else [s]
        shifts = [s for s in self._used[first:] if s.imag >= 0]
        if dt := self._system.dt:
            return [np.expm1(min(s.real * dt, 5) + 1j * s.imag * dt) / dt for s in shifts]
        return shifts

    def _directions(self, s: complex, projected: Projected) -> Array:
        system, K, m = self._system, self._K, self._system.n_inputs
        lu, s = system.factorise_shift(s), s if s.imag else s.real
        self._on_step()
        responses, damped = np.hsplit(lu.solve(np.hstack([system.B, system.E @ self._noise])), [m])
        # Cayley's transform damps all of the noise but the modes that grow or that the shifts miss.
        self._noise = (self._noise - 2 * s.real * damped).real
        self._noise /= np.linalg.norm(self._noise) or 1.0
        responses = np.linalg.solve((np.eye(m) + K @ responses).T, responses.T).T  # closes the loop
        states = self._resonance(s, projected) if s.imag else responses
        sources = self._weigh(states) + K.T @ (self._cost.R @ (K @ states))
        transposed = lu.solve(np.hstack([sources, K.T, self._read]), "T")
        back, of_gain, read = np.hsplit(transposed, [m, 2 * m])
        back = back - of_gain @ np.linalg.solve(np.eye(m) + system.B.T @ of_gain, system.B.T @ back)
        exact = self._real_rows(np.hstack([responses, self._raise_to_modes(back)]))
        rough = self._real_rows(np.hstack([damped, self._raise_to_modes(read)]))
        return np.vstack([exact, _ROUGHLY * rough])

    def _resonance(self, s: complex, projected: Projected) -> Array:
        """The projected loop's response at the pole that s mirrors, which brings out that one wave.

        The response at s blurs it with its neighbours, and under convection the gain stalls.
        """
        A, B = projected.model.A, projected.model.B
        pole = -s / (1 + (self._system.dt or 0.0) * s)
        x = np.linalg.solve(pole * np.eye(len(A)) - A + B @ projected.gain, B)
        return self.space.modes.T @ x.real + 1j * (self.space.modes.T @ x.imag)

    def _weigh(self, columns: Array) -> Array:
        """Q times the columns. With a finite horizon the final cost counts as much."""
        cost, rows = self._cost, columns.T
        C = cost.output.C if cost.output else None
        weighed = weigh(rows, cost.q) if C is None else weigh(rows @ C.T, cost.q) @ C
        if self._is_finite:
            final = weigh(rows, cost.g)
            weighed = weighed + final * ((np.linalg.norm(weighed) or 1.0) / np.linalg.norm(final))
        return weighed.T

    def _raise_to_modes(self, columns: Array) -> Array:
        """The modes whose rows of the basis are Eᵀ times these columns."""
        if self._is_in_mass:
            return columns
        columns = self._system.E.T @ columns
        if self._metric is None:
            return columns
        real = self._metric.solve(columns.real)
        return real if np.isrealobj(columns) else real + 1j * self._metric.solve(columns.imag)

    def _real_rows(self, columns: Array) -> Array:
        rows = columns.T if np.isrealobj(columns) else np.vstack([columns.T.real, columns.T.imag])
        return self.space.normalise(rows)


def _is_lumped_mass(E: Any, A: Any) -> bool:
    """A diagonal E may also be a mere scaling of the equations, which spoils A's symmetry."""
    divided = scipy.sparse.diags_array(1 / abs(E).sum(axis=1)) @ A
    kept, without = (abs(M - M.T).sum() / (abs(M).sum() or 1.0) for M in (A, divided))
    return bool(kept <= without + 1e-9)
