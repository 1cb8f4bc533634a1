"""Progress: a bar on a terminal and in a notebook, and in a log a plain line now and then."""

import contextlib
import itertools
import math
import sys
import threading
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

from tqdm import tqdm

from robustenkf.common.context import setting

_PAUSES = (10.0, 20.0, 30.0, 60.0)  # seconds before each line of a log; the last one repeats
_FLICKER = 0.2  # seconds. A job that is shorter gets no bar


class Listener:
    """Is told of work that is done deep inside a job."""

    def on_calls(self, count: int) -> None:
        """A user's simulator is about to be called on so many states."""

    def on_sample(self) -> None:
        """A group of rollouts has advanced by one sample."""


class Bar(tqdm, Listener):
    """It shows the calls of a user's simulator too, which go on while nothing else is counted."""

    calls, is_live = 0, False

    def on_calls(self, count: int) -> None:
        self.calls += count
        if self.is_live:
            self.update(0)

    @property
    def format_dict(self) -> dict[str, Any]:
        calls = f", {self.calls:,} simulator calls" if self.calls else ""
        return super().format_dict | {"calls": calls}


_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
_label: ContextVar[str] = ContextVar("label", default="")


def count_calls(count: int) -> None:
    if (listener := _listener.get()) is not None:
        listener.on_calls(count)


def count_sample() -> None:
    if (listener := _listener.get()) is not None:
        listener.on_sample()


def telling(listener: Listener) -> contextlib.AbstractContextManager[None]:
    return setting(_listener, listener)


def labelled(label: str) -> contextlib.AbstractContextManager[None]:
    """Begin each line with this text, since the jobs of a sweep share a log."""
    return setting(_label, label)


def say(text: str) -> None:
    """A line that a bar does not garble."""
    with Bar.external_write_mode(sys.stderr) if _is_live() else contextlib.nullcontext():
        _print(_label.get() + text)


@contextlib.contextmanager
def progress_bar(
    description: str, unit: str = "", total: int | None = None, shown: bool = True
) -> Iterator[Bar]:
    """With no `unit`, it shows only the time and the simulator's calls."""
    is_live, layout = _is_live(), "{desc}: {n}{unit}" if unit else "{desc}"
    if total:  # rollouts advance by fractions
        layout = ("{l_bar}{bar}|" if is_live else "{desc}:") + " {n:.1f}/{total:.0f}"
    bar = Bar(
        desc=_label.get() + description,
        total=total,
        unit=unit,
        bar_format=layout + " [{elapsed}{calls}{postfix}]",
        disable=not shown,
        leave=False,
        position=0,  # a stage's bar takes the place of the whole job's
        miniters=0,
        delay=_FLICKER if is_live else math.inf,
    )
    bar.is_live = is_live
    with bar, telling(bar), contextlib.ExitStack() as stack:
        if shown and not is_live:
            stack.callback((ended := threading.Event()).set)
            threading.Thread(target=_log, args=(bar, ended), daemon=True).start()
        yield bar


def _log(bar: Bar, ended: threading.Event) -> None:
    """From a thread, so that lines keep coming through one long call."""
    for pause in itertools.chain(_PAUSES, itertools.repeat(_PAUSES[-1])):
        if ended.wait(pause):
            return
        _print(str(bar))


def _print(line: str) -> None:
    print(f"{line}\n", end="", file=sys.stderr, flush=True)  # in one write, as jobs share a log


def _is_live() -> bool:
    in_notebook = type(sys.stderr).__module__.startswith(("ipykernel", "google.colab", "marimo"))
    return in_notebook or getattr(sys.stderr, "isatty", bool)()
