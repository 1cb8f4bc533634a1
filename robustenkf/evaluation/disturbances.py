"""What the world adds to a rollout: a disturbance on the inputs, and noise on the sensors."""

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.common.seeds import Stream, generator
from robustenkf.evaluation.scenario import Scenario


class Perturbations:
    """Both signals for some rollouts, as (steps, channels, rollouts), a stretch at a time.

    Each rollout has its own generators, so its noise is the same in every cell, whatever the
    number of rollouts or threads.
    """

    def __init__(self, scenario: Scenario, rollouts: range) -> None:
        self._scenario, self._rollouts = scenario, rollouts
        self._generators: dict[Stream, list[np.random.Generator]] = {}

    def disturbance(self, steps: range) -> Array:
        kind, d0, dt = self._scenario.disturbance, self._scenario.d0[:, None], self._scenario.dt
        if kind == "white":  # held for dt, a sample of variance 1/dt has unit intensity
            return self._normal(Stream.DISTURBANCE, len(steps), len(d0)) * (d0 / dt**0.5)
        times = dt * np.arange(steps.start, steps.stop)[:, None, None]
        shape = np.sin(times) if kind == "sinusoid" else np.ones_like(times)
        return np.repeat(shape * d0, len(self._rollouts), axis=2)

    def sensor_noise(self, steps: range) -> Array:
        if (noise := self._scenario.noise) is None:
            return np.empty((len(steps), 0, len(self._rollouts)))
        return noise[:, None] * self._normal(Stream.SENSORS, len(steps), len(noise))

    def _normal(self, stream: Stream, steps: int, channels: int) -> Array:
        if stream not in self._generators:
            seed = self._scenario.seed
            self._generators[stream] = [generator(seed, stream, i) for i in self._rollouts]
        draws = [rng.standard_normal((steps, channels)) for rng in self._generators[stream]]
        return np.stack(draws, axis=2)
