"""What a subspace misses of the states that a round's rollouts pass through."""

import collections

import numpy as np

from robustenkf.common.arrays import Array

_KEPT = 720  # of the latest, in single precision
_RECENT = 54  # with which the very latest is compared
_NOVEL = 0.03  # the share of a snapshot that the recent ones must leave unexplained


class MissedStates:
    """Snapshots, which come in batches, with a row for each of so many `rollouts`."""

    def __init__(self, rollouts: int) -> None:
        self._batches: collections.deque[Array] = collections.deque(maxlen=_KEPT // rollouts)
        self._recent = _RECENT // rollouts

    def __len__(self) -> int:
        return len(self._batches)

    def add(self, rows: Array) -> None:
        self._batches.append(rows.astype(np.float32))

    def take(self) -> Array:
        """All of them as rows, after which they are forgotten."""
        rows = np.vstack(self._batches)
        self._batches.clear()
        return rows

    def last_repeats(self) -> bool:
        """Whether the last rollout shows nothing that the others have not just shown."""
        others = np.vstack([rows[:-1] for rows in list(self._batches)[-self._recent :]])
        last, gram = self._batches[-1][-1], (others @ others.T).astype(float)
        mix = np.linalg.solve(gram + 1e-6 * gram.max() * np.eye(len(gram)), others @ last)
        novel = last - mix.astype(last.dtype) @ others
        return bool(np.linalg.norm(novel) < _NOVEL * np.linalg.norm(last))
