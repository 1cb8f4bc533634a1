"""The dual EnKF's particle system, which runs backward in time τ = T − t:

    dY = −a(Y) dτ + b(Y) dη − ½ S Q (Y + n̂) dτ,   Cov(dη) = R⁻¹ dτ,   Y(0) ~ N(0, G⁻¹),   P = S⁻¹.

A step of length h is half a Kalman analysis, which solves the coupling term exactly; an explicit
step of dY/dτ = −S(Y, η), with the noise η held as the simulator's input; and the other half.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.linalg import blas

from robustenkf.common.arrays import Array, Simulator
from robustenkf.synthesis.cost import FLOOR, Weights, square_root
from robustenkf.synthesis.enkf.ensemble import Mirrored, analyse, triangular_root

RESOLVED = 2.0
"""A step resolves every mode once step × fastest rate is below this."""


class BackwardFlow:
    """What every ensemble of one problem shares: the simulator, the weights and the drift step."""

    def __init__(
        self, simulator: Simulator, weights: Weights, spread: float, on_step: Callable[[], object]
    ) -> None:
        self.n, self.m = len(weights.Q), len(weights.R)
        self.weights, self.on_step, self.steps = weights, on_step, 0
        self.simulator = Mirrored(simulator, self.n, self.m, spread)
        self.C = square_root(weights.Q, FLOOR)
        self.noise_root = square_root(np.linalg.inv(weights.R))
        self.terminal_root = square_root(np.linalg.inv(weights.G))
        self.B = self.simulator(np.zeros((self.m, self.n)), np.eye(self.m)).T
        self.fastest_rate, self.fastest_is_damped, self.stretch = self._power_iteration()

    def _power_iteration(self) -> tuple[float, bool, float]:
        """The fastest mode's rate, whether it merely decays, and the largest |a(x)|/|x| seen."""
        x, rest = np.random.default_rng(0).standard_normal((1, self.n)), np.zeros((1, self.m))
        growth, alignment = [], 0.0
        for _ in range(20):
            x /= np.linalg.norm(x)
            image = self.simulator(x, rest)
            if (size := float(np.linalg.norm(image))) == 0:
                break
            growth.append(np.log(size))
            x, alignment = image, float(np.vdot(x, image)) / size
        rate = np.exp(np.mean(growth[len(growth) // 2 :])) if growth else 0.0
        return float(rate), bool(alignment < -0.99), float(np.exp(max(growth, default=-np.inf)))

    @cached_property
    def chain_rate(self) -> float:
        """How fast optimal control moves a chain of up to six integrators from input to cost."""
        response, rest, rates = self.noise_root @ self.B.T, np.zeros((self.m, self.m)), []
        for integrators in range(1, 7):
            if (size := np.linalg.norm(response)) > 0:
                rates.append(np.linalg.norm(response @ self.C.T) ** (1 / integrators))
                response = self.simulator(response / size, rest, scale=float(size))
        return float(min(max(rates, default=0.0) or 1.0, self.stretch or np.inf))

    def drift(self, particles: Array, noise: Array, h: float) -> None:
        """A backward step, in place: the midpoint rule, or six such stages on a resolved step.

        These two orders never shrink an oscillation, so their error reads as extra damping in the
        plant. Orders 3 to 5 can err the other way, and the filter then fights a false instability.
        """
        stages = 6 if h * self.fastest_rate <= RESOLVED else 2
        # Batches that fit the processor's cache take half the time of one large batch.
        batch = max(160, 16_000 // self.n)
        for first in range(0, len(particles), batch):
            moved = start = particles[first : first + batch]
            for stage in range(stages, 0, -1):
                moved = self.simulator(moved, noise[first : first + batch], scale=-h / stage)
                moved += start
            start[:] = moved
        self.steps += 1
        self.on_step()


class SquareRootEnsemble:
    """Deterministic: the n rows of a root of S, and m particles that carry the noise exactly."""

    def __init__(self, flow: BackwardFlow) -> None:
        self.flow, self.root = flow, flow.terminal_root

    def run(self, h: float, steps: int) -> Array:
        """Take `steps` steps, and return P."""
        flow = self.flow
        noise = np.vstack([np.zeros((flow.n, flow.m)), flow.noise_root / h**0.5])
        at_rest = np.zeros((flow.m, flow.n))
        self.root = analyse(self.root, flow.C * (h / 2) ** 0.5)
        for remaining in range(steps, 0, -1):
            particles = np.vstack([self.root, at_rest])
            flow.drift(particles, noise, h)
            weight = h if remaining > 1 else h / 2  # neighbouring half analyses merge
            self.root = analyse(triangular_root(particles), flow.C * weight**0.5)
        return precision(self.root)


class ParticleEnsemble:
    """Stochastic, as in the paper: N particles, each with noise of its own."""

    def __init__(self, flow: BackwardFlow, count: int, rng: np.random.Generator) -> None:
        self.flow, self.rng, self.count = flow, rng, count
        self.particles = self._draw(flow.terminal_root)
        self._spare = np.empty_like(self.particles)
        # n of the noise's N degrees of freedom fall within the particles' span, where they turn
        # the ensemble and do not widen it. Left uncorrected, the gain is too large by n/2N.
        self.noise_root = flow.noise_root * (count / (count - flow.n)) ** 0.5

    def _draw(self, root: Array) -> Array:
        return self.rng.standard_normal((self.count, len(root))) @ (root / self.count**0.5)

    def _analyse(self, weight: float) -> Array:
        """Move the particles so that S takes the analysis; return a root of the new S."""
        before = triangular_root(self.particles)
        after = analyse(before, self.flow.C * weight**0.5)
        np.matmul(self.particles, blas.dtrsm(1.0, before, after), out=self._spare)
        self.particles, self._spare = self._spare, self.particles
        return after

    def run(self, h: float, steps: int) -> Array:
        """Take `steps` steps, and return the mean of S over them, each after a whole analysis."""
        flow, total = self.flow, np.zeros((self.flow.n, self.flow.n))
        self._analyse(h / 2)
        for remaining in range(steps, 0, -1):
            flow.drift(self.particles, self._draw(self.noise_root / h**0.5), h)
            if remaining > 1:
                root = self._analyse(h)
            else:
                root = analyse(self._analyse(h / 2), flow.C * (h / 2) ** 0.5)
            total += root.T @ root
        return total / steps

    def value(self, covariance: Array, h: float) -> Array:
        """P from a result of `run`, less the half analysis by which that is ahead."""
        P = np.linalg.inv(covariance) - h / 2 * self.flow.C.T @ self.flow.C
        return _require_bounded((P + P.T) / 2)


def precision(root: Array) -> Array:
    """S⁻¹ from a root of S."""
    inverse = np.linalg.inv(root)
    return _require_bounded(inverse @ inverse.T)


def _require_bounded(P: Array) -> Array:
    if not np.abs(P).max() < 1e100:
        raise np.linalg.LinAlgError
    return P
