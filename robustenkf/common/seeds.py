"""Independent random streams from one seed, so that no option changes another's draws."""

from enum import IntEnum

import numpy as np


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
