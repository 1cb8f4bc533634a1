"""A growing set of orthonormal directions, and the control problem that is projected on it."""

from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy.linalg
import scipy.sparse

from robustenkf.common.arrays import Array
from robustenkf.synthesis.cost import Cost, Weights
from robustenkf.synthesis.riccati import Solution, input_weight
from robustenkf.systems.linear import LinearSystem
from robustenkf.systems.spec import Spec

_RESOLVED = 100  # times the rounding of a Gram matrix: what lies below is not a direction
_EIGENVECTOR = 0.01  # the residual, relative to its eigenvalue, up to which a mode is the plant's


class Subspace:
    """z ≈ modesᵀ · x for x = basis · z. The modes are orthonormal in the sparse `metric`."""

    def __init__(self, n: int, metric: Any = None) -> None:
        self.metric = metric
        self.modes = self.basis = np.empty((0, n))

    def __len__(self) -> int:
        return len(self.modes)

    def apply_metric(self, rows: Array) -> Array:
        return rows if self.metric is None else (self.metric @ rows.T).T.astype(rows.dtype)

    def norms(self, rows: Array) -> Array:
        return np.sqrt(np.einsum("in,in->i", rows, self.apply_metric(rows)))

    def normalise(self, rows: Array) -> Array:
        norms = self.norms(rows)
        return rows[norms > 0] / norms[norms > 0, None]

    def split(self, rows: Array) -> tuple[Array, Array]:
        """The coordinates, and what they leave out."""
        x = rows @ self.basis.T
        return x, rows - x @ self.modes

    def extend(self, outside: Array, most: int, least: float = 0.0) -> None:
        """Add the leading POD modes of rows that `split` left out, down to the size `least`."""
        new = self._leading(outside, most, least).astype(float)
        if len(new):  # rounding has left them neither orthogonal to the old ones nor to each other
            new = self._leading(self.split(new)[1], most, 0.5)
            self.modes = np.vstack([self.modes, new])
            is_plain = self.metric is None
            self.basis = self.modes if is_plain else np.vstack([self.basis, self.apply_metric(new)])

    def _leading(self, rows: Array, most: int, least: float) -> Array:
        gram = (rows @ self.apply_metric(rows).T).astype(float)
        energies, mixes = scipy.linalg.eigh(gram, driver="evd")
        floor = max(least**2, _RESOLVED * np.finfo(rows.dtype).eps * energies.max(initial=0.0))
        kept = np.flatnonzero(energies > floor)[::-1][:most]
        return (mixes[:, kept] / np.sqrt(energies[kept])).T.astype(rows.dtype) @ rows


class Projected(NamedTuple):
    """The problem in a subspace's coordinates."""

    model: LinearSystem
    weights: Weights
    designed_for: LinearSystem  # the model, sampled if the inputs are held
    solution: Solution | None

    @property
    def gain(self) -> Array:
        return self.solution.K if self.solution else np.zeros(self.model.B.T.shape)

    @property
    def input_weight(self) -> Array:
        assert self.solution is not None
        return input_weight(self.designed_for, self.weights.R, self.solution.P)


class Verdict(NamedTuple):
    """What a round has found out about the gain, on the full plant."""

    cost_to_gain: float  # as a share of the cost. Infinite if the loop was not seen to decay
    distance: float  # from being done, as a multiple of what is allowed


class Explorer(Protocol):
    """A way to find the directions that a subspace lacks."""

    space: Subspace

    @property
    def calls(self) -> int | None: ...

    def project(self) -> tuple[LinearSystem, Weights]: ...

    def rates(self, z: Array) -> Array:
        """The full plant's matrix times each row."""

    def assess_gain(self, projected: Projected, is_last: bool) -> Verdict:
        """Before the last round, a verdict that will plainly be bad need not be exact."""

    def grow(self, projected: Projected, most: int) -> None:
        """Add directions for the problem whose gain was last assessed."""

    def uncertainty(self, projected: Projected) -> float:
        """The relative error of the linearisation that the gain rests on."""


def without_false_growth(model: LinearSystem, explorer: Explorer) -> LinearSystem:
    """The projected model, with any growing mode that the plant lacks mirrored to decay.

    A plant that can grow for a while before it decays has projections that grow for ever. Such a
    mode is no eigenvector of the plant.
    """
    space, rates = explorer.space, explorer.rates
    values, vectors = np.linalg.eig(model.A)
    poles = model.as_rates(values)
    if not len(growing := np.flatnonzero(poles.real > 0)):
        return model
    z = vectors[:, growing].T @ space.modes
    residuals = rates(z.real) + 1j * rates(z.imag) - values[growing, None] * z
    misfits = np.hypot(space.norms(residuals.real), space.norms(residuals.imag))
    if not len(false := growing[misfits > _EIGENVECTOR * abs(values[growing])]):
        return model
    mirrored = -poles[false].conj()
    moves = (np.expm1(mirrored * model.dt) / model.dt if model.dt else mirrored) - values[false]
    change = (vectors[:, false] * moves) @ np.linalg.inv(vectors)[false]
    return replace(model, A=model.A + change.real)


def without_dense_matrices(spec: Spec) -> Spec:
    return replace(spec, system=sparse) if (sparse := spec.system.sparse()) else spec


def state_units(spec: Spec, cost: Cost) -> tuple[Array, Any]:
    """A typical size for each state, and the metric in which they are of one size.

    A diagonal q tells the states' units if it evens out their sizes, or the plant's couplings. The
    sizes alone do not, since initial states may be quiet in a part of a field that matters.
    A second-order system is measured by its energy, in which a damped plant has a damped model.
    """
    q, sizes = cost.q, spec.sizes
    units, metric = np.full(spec.n_states, sizes.max()), None
    if q.ndim == 1 and cost.output is None and 0 < q.min() < q.max():
        weighed = sizes * np.sqrt(q)
        evens_sizes = np.log(weighed).std() < np.log(sizes).std()
        plain, least = np.full(len(q), sizes.min()), weighed.min() / np.sqrt(q)
        if evens_sizes or _coupling(spec, least) < _coupling(spec, plain) / 2:
            units, metric = weighed.max() / np.sqrt(q), scipy.sparse.diags_array(q / q.mean())
    energy = sparse.energy if (sparse := spec.system.sparse()) else None
    return units, metric if energy is None else energy


def _coupling(spec: Spec, units: Array) -> float:
    """The size of the plant's matrix in these units, which is least where they are balanced."""
    nudge = np.random.default_rng(0).choice([-0.1, 0.1], len(units)) * units
    ahead, behind = spec.system.rhs(np.array([nudge, -nudge]), np.zeros((2, spec.n_inputs)))
    return float(np.linalg.norm((ahead - behind) / units))
