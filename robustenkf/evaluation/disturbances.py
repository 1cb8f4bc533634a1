"""What the world adds to a rollout: a disturbance on the inputs, and noise on the sensors."""

from dataclasses import dataclass

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.common.seeds import Stream, generator


@dataclass(frozen=True)
class Disturbance:
    name: str
    amplitudes: Array  # one for each input


@dataclass(frozen=True)
class SensorNoise:
    count: int = 0
    deviation: Array | float = 0.0  # for all readings, or for each


class Perturbations:
    """Both signals for some rollouts, as (steps, channels, rollouts), a stretch at a time.

    Each rollout has its own generators, so its noise is the same in every cell, whatever the
    number of rollouts or threads.
    """

    def __init__(
        self, disturbance: Disturbance, noise: SensorNoise, dt: float, seed: int, rollouts: range
    ) -> None:
        self._disturbance, self._noise, self._dt = disturbance, noise, dt
        self._seed, self._rollouts = seed, rollouts
        self._generators: dict[Stream, list[np.random.Generator]] = {}

    def disturbance(self, steps: range) -> Array:
        name, amplitudes = self._disturbance.name, self._disturbance.amplitudes[:, None]
        if name == "white":  # held for dt, a sample of variance 1/dt has unit intensity
            unit = self._normal(Stream.DISTURBANCE, len(steps), len(amplitudes))
            return unit * (amplitudes / self._dt**0.5)
        times = self._dt * np.arange(steps.start, steps.stop)[:, None, None]
        shape = np.sin(times) if name == "sinusoid" else np.ones_like(times)
        return np.repeat(shape * amplitudes, len(self._rollouts), axis=2)

    def sensor_noise(self, steps: range) -> Array:
        if not self._noise.count:
            return np.empty((len(steps), 0, len(self._rollouts)))
        unit = self._normal(Stream.SENSORS, len(steps), self._noise.count)
        return np.reshape(self._noise.deviation, (-1, 1)) * unit

    def _normal(self, stream: Stream, steps: int, channels: int) -> Array:
        if stream not in self._generators:
            self._generators[stream] = [generator(self._seed, stream, i) for i in self._rollouts]
        draws = [rng.standard_normal((steps, channels)) for rng in self._generators[stream]]
        return np.stack(draws, axis=2)
