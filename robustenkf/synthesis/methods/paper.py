"""The paper's dual EnKF, with a stochastic ensemble. The deterministic one picks its steps."""

from dataclasses import dataclass

from robustenkf.errors import InputError
from robustenkf.synthesis.methods.sqrt import SquareRootEnKF


@dataclass(frozen=True)
class ParticleEnKF(SquareRootEnKF):
    particles: int

    name = "paper"

    def sampling(self, seed: int) -> tuple[int, int]:
        return self.particles, seed

    def memory(self, n_states: int) -> dict[str, float]:
        if self.particles <= n_states:
            raise InputError(
                f"`particles={self.particles}` cannot span {n_states} states. Raise it above "
                f'{n_states} (ten times that is a good start), or use `method="subspace"`.'
            )
        return {"`particles`": 8 * self.particles * n_states}
