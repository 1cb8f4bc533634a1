"""How long a trial has left, from the pace of its own samples. A long one says so at once."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator

from robustenkf.common.progress import Bar, Listener, telling

_LONG = 60.0  # seconds, beyond which a trial says how long it will take
_WINDOW = 2.0  # seconds over which a pace is measured
_REVISED = 4  # times as long as it last said, which a trial says again
_ROUNDING = 1e-12  # of a rollout, which a sum of shares may leave over


class Countdown(Listener):
    """Work is counted in rollouts, of which the bar has the total. Those that are left are taken
    to go at the latest pace.

    `announce` is given the sentence, and `on_share` each share of a rollout that is done.
    """

    def __init__(
        self,
        bar: Bar,
        announce: Callable[[str], object],
        on_share: Callable[[float], object] | None = None,
    ) -> None:
        self._bar, self._announce, self._on_share = bar, announce, on_share
        self._lock = threading.Lock()  # compiled loops report from several threads
        self._done, self._announced = 0.0, 0.0
        self._seconds = self._measured = 0.0  # the time and the work in the present window

    @contextlib.contextmanager
    def of_policy(self, rollouts: int, has_function: bool) -> Iterator[None]:
        """Its rollouts are done after this block, even if they came from a cache.

        `has_function` tells whether the plant is a user's, whose calls workers could share.
        """
        self._rollouts, self._passes, self._plans = rollouts, 0, False
        self._end, self._has_function = self._done + rollouts, has_function
        self._untold = float(rollouts)
        with telling(self):
            yield
        self._move(self._end - self._done)

    def expect_planning(self, seconds: float) -> None:
        """A forecast for this policy's rollouts."""
        self._plans = True
        self._estimate(seconds / self._rollouts, "about")

    def begin(self, width: int, steps: int) -> None:
        """A pass over the policy's rollouts, so many at once. Any further one adds to the total."""
        if self._passes:
            self._bar.total += (end := self._done + self._rollouts) - self._end
            self._end = end
        self._passes += 1
        self._steps, self._in_sample = steps, width / steps
        self._in_stretch, self._calls = 0.0, 0
        self._clock, self._is_under_way = time.monotonic(), False

    def on_calls(self, count: int) -> None:
        """A first sample may take minutes. Meanwhile, no sample can take less than one call."""
        self._bar.on_calls(count)
        if self._passes and not self._is_under_way:
            if not self._calls:
                self._clock = time.monotonic()
            elif (seconds := time.monotonic() - self._clock) > _WINDOW:
                self._estimate(self._steps * seconds / self._calls, "at least")
            self._calls += count

    def on_sample(self) -> None:
        self._in_stretch += self._in_sample
        self._advance(self._in_sample)

    def on_stretch(self, share: float) -> None:
        """Of rollouts, which includes any samples that were reported on the way."""
        with self._lock:
            if self._in_stretch:
                self._move(share - self._in_stretch)
            else:
                self._advance(share)
            self._in_stretch = 0.0
            # A pass may be given up or repeated, and the shares still add up to the rollouts.
            share = min(share, self._untold)
            self._untold -= share
        if self._on_share and share > _ROUNDING:
            self._on_share(share)

    def _advance(self, share: float) -> None:
        self._move(share)
        before, self._clock = self._clock, time.monotonic()
        if self._is_under_way:  # the first sample also sets things up, such as a first plan
            self._seconds += self._clock - before
            self._measured += share
        self._is_under_way = True
        if self._seconds > _WINDOW:
            self._estimate(self._seconds / self._measured, "about")
            self._seconds = self._measured = 0.0

    def _move(self, share: float) -> None:
        self._done += share
        self._bar.update(min(self._done, self._bar.total) - self._bar.n)

    def _estimate(self, pace: float, how: str) -> None:
        """`pace` is in seconds for each rollout."""
        left = pace * max(self._bar.total - self._done, 0)
        self._bar.set_postfix_str(f"{how} {_in_words(left)} left", refresh=False)
        if left > max(_LONG, _REVISED * self._announced):
            self._announced = left
            knots = ", `knots`" * self._plans
            workers = (
                " If each call of the simulator is costly, raise `workers`." * self._has_function
            )
            self._announce(
                f"At its present pace, this trial will take {how} {_in_words(left)}. To shorten "
                f"it, lower `rollouts`{knots} or `horizon`.{workers}"
            )


def _in_words(seconds: float) -> str:
    """In the largest unit of which there are at least two."""
    for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} seconds"
