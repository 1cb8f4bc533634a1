import io
import sys
import threading

import pytest

import robustenkf as rk
from robustenkf.common import progress


class Stream(io.StringIO):
    def __init__(self):
        super().__init__()
        self.has_calls = threading.Event()

    def write(self, text):
        length = super().write(text)
        if "simulator calls" in text:
            self.has_calls.set()
        return length


def learn_with(stream, monkeypatch, patience, **keywords):
    """The simulator waits until the stream shows its calls, or until its patience is spent."""
    waits = []

    def step(x, u):
        if waits:
            stream.has_calls.wait(waits.pop())
        return x + u

    plant = rk.Plant(n_states=1, n_inputs=1, step=step, dt=1.0)
    waits.append(patience)
    monkeypatch.setattr(sys, "stderr", stream)
    rk.learn(plant, **keywords)
    return stream.getvalue()


def test_a_log_gets_plain_lines_even_during_one_long_call(monkeypatch):
    monkeypatch.setattr(progress, "_PAUSES", (0.01,))
    text = learn_with(Stream(), monkeypatch, 60)
    assert text.startswith("learning [00:0") and "simulator calls]\n" in text and "\r" not in text


@pytest.mark.parametrize(("pause", "shown"), [(0.01, False), (1000, True)])
def test_a_silenced_or_a_short_job_logs_nothing(monkeypatch, pause, shown):
    monkeypatch.setattr(progress, "_PAUSES", (pause,))
    assert learn_with(Stream(), monkeypatch, 0.1, progress=shown) == ""


def test_a_notebook_gets_a_bar(monkeypatch):
    monkeypatch.setattr(progress, "_FLICKER", 0)
    notebook = type("Notebook", (Stream,), {"__module__": "ipykernel.iostream"})()
    assert learn_with(notebook, monkeypatch, 0).startswith("\rlearning")
