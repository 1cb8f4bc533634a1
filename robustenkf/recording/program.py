"""A function that has been recorded: numbers in, numbers out, and no branches."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.recording import rules  # noqa: F401, since it fills in the tables of `symbols`
from robustenkf.recording.symbols import Symbol, Symbols, as_symbols, objects, operand
from robustenkf.recording.tape import Limits, Node, Tape, Unrecordable

LANES = 8  # rows that run at once. On a processor with narrower registers, LLVM uses several
_USUAL = Limits()


@dataclass(frozen=True)
class Program:
    """Two that are equal share their machine code."""

    n_inputs: int
    nodes: tuple[tuple[str, Node], ...]
    results: tuple[str | float, ...]

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash((self.nodes, self.results))

    @cached_property
    def machine(self) -> Any:
        try:
            from robustenkf.recording.machine import compile_program  # LLVM is slow to load
        except (ImportError, OSError) as error:
            raise Unrecordable(f"llvmlite cannot be loaded ({error})") from error
        return compile_program(self)

    def __call__(self, *arrays: Array) -> Array:
        """On a batch whose inputs are the columns of these, or on symbols within a recording."""
        if any(map(is_symbolic, arrays)):
            return self._include("call", arrays)
        return np.asarray(self.machine.map(arrays))

    def repeat(self, *arrays: Array) -> Array:
        """Within a recording: its results replace its first inputs, until the first result is 0.

        Rollouts that share a SIMD register repeat together, so a call must leave alone one that
        has ended.
        """
        return self._include("repeat", arrays)

    def _include(self, how: str, arrays: Sequence[Array]) -> Array:
        inputs = _flatten(arrays)
        tape = next(value.tape for value in inputs if isinstance(value, Symbol))
        whole = tape.add((how, self, *map(operand, inputs)))
        results = [Symbol(tape, "result", whole, i) for i in range(len(self.results))]
        return np.asanyarray(as_symbols([results]))


def whole_lanes(count: int) -> int:
    return -(-count // LANES) * LANES


def is_symbolic(array: Array) -> bool:
    return isinstance(array, Symbols)


def record(
    function: Callable[..., Sequence[Any]],
    widths: Sequence[int],
    limits: Limits = _USUAL,
) -> Program:
    """Call it on batches of one row, of these widths. It returns some arrays, or raises
    `Unrecordable`."""
    tape = Tape(limits)
    inputs = as_symbols([[Symbol(tape, "input", i) for i in range(sum(widths))]])
    with np.errstate(all="ignore"):
        results = tuple(map(operand, _flatten(function(*split_columns(inputs, widths)))))
    return Program(sum(widths), tape.needed_for(results), results)


def split_columns(array: Array, widths: Sequence[int]) -> list[Array]:
    ends = list(accumulate(widths))
    return [array[:, end - width : end] for width, end in zip(widths, ends, strict=True)]


def _flatten(arrays: Sequence[Any]) -> list[Any]:
    return [value for array in arrays for value in objects(array).flat]
