"""Independent random streams from one seed, so that no option changes another's draws."""

from enum import IntEnum
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence


class Stream(IntEnum):
    INITIAL_STATES = 0
    PARTICLES = 1
    EXCITATION = 2
    DISTURBANCE = 3
    SENSORS = 4
    EPISODES = 5
    MEMBERS = 6


def generator(seed: int, stream: Stream, member: int = 0) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream, member)))


def split(rng: np.random.Generator, count: int) -> list[np.random.Generator]:
    """Independent generators, without the time that `rng.spawn` takes to hash their seeds."""
    seeds = rng.integers(2**64, size=(count, 4), dtype=np.uint64)
    return [np.random.Generator(np.random.PCG64(_Drawn(words))) for words in seeds]  # type: ignore[arg-type]


class _Drawn(ISpawnableSeedSequence):
    """The four words of a PCG64's seed, which are random already."""

    def __init__(self, words: np.ndarray) -> None:
        self._words, self._children = words, 0

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> np.ndarray:
        return self._words.view(dtype)[:n_words]

    def spawn(self, n_children: int) -> list[Any]:
        parent = np.random.SeedSequence(self._words.tolist(), n_children_spawned=self._children)
        self._children += n_children
        return parent.spawn(n_children)
