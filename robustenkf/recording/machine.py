"""A program as machine code, from LLVM. Each number is a SIMD register, with a row in each lane.

A function of `(inputs, results, stride)` is made of each program, whose k-th input is at
inputs[k · stride]. Its arithmetic is IEEE's, with no fused or reordered operations.
"""

import ctypes
import functools
import struct
import threading
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from llvmlite import binding as llvm

from robustenkf.common.arrays import Array
from robustenkf.recording.program import LANES, Program, whole_lanes
from robustenkf.recording.rules import LIBM
from robustenkf.recording.tape import Node, Unrecordable
from robustenkf.recording.trigonometry import SINE_AND_COSINE

_V = f"<{LANES} x double>"
_MASK = f"<{LANES} x i1>"
_FUNCTION = f"void ({_V}*, {_V}*, i64)"
_ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_COMPARISONS = {"less": "olt", "less_equal": "ole", "equal": "oeq", "not_equal": "une"}
_EXTREMES = {"maximum": "ogt", "minimum": "olt"}
_LONG = 3000  # instructions. Beyond it, optimising takes 6 times as long, to double the speed
_KEPT = 256  # programs, whose machine code stays in memory
_LOCK = threading.RLock()  # LLVM is not thread-safe

_DRIVER = f"""
define void @main({_FUNCTION}* %f, {_V}* %in, {_V}* %out, i64 %stride, i64 %steps, i64 %frame) {{
start:
  br label %next
next:
  %step = phi i64 [0, %start], [%next.step, %next]
  %column = phi i64 [0, %start], [%next.column, %next]
  %row = mul i64 %step, %frame
  %at = add i64 %row, %column
  %from = getelementptr {_V}, {_V}* %in, i64 %at
  %to = getelementptr {_V}, {_V}* %out, i64 %at
  call void %f({_V}* %from, {_V}* %to, i64 %stride)
  %right = add i64 %column, 1
  %wraps = icmp eq i64 %right, %stride
  %next.column = select i1 %wraps, i64 0, i64 %right
  %carry = zext i1 %wraps to i64
  %next.step = add i64 %step, %carry
  %goes = icmp slt i64 %next.step, %steps
  br i1 %goes, label %next, label %end
end:
  ret void
}}"""


class Machine:
    """A program's function. Python's other threads may run while it does."""

    def __init__(self, program: Program) -> None:
        writer = _Writer(program)
        self._engine, self.address = _load(writer.text())
        self._called = writer.called  # whose code must live as long as this
        self._sizes = program.n_inputs, len(program.results)

    def map(self, arrays: Sequence[Array]) -> Array:
        """The results for a batch, whose inputs are the columns of these."""
        count, (n_inputs, n_results) = len(arrays[0]), self._sizes
        frames = np.zeros((1, n_inputs + n_results, whole_lanes(count)))
        np.concatenate([array.T for array in arrays], out=frames[0, :n_inputs, :count])
        self.run(frames, 1, n_inputs)
        return frames[0, n_inputs:, :count].T.copy()

    def run(self, frames: Array, steps: int, offset: int) -> None:
        """Step k reads the first rows of frames[k], and writes from `offset` rows further on. It
        may reach into the next frame, and so hand its results to the next step.

        `frames` is a C-ordered (steps or more, rows, a multiple of LANES).
        """
        (_, rows, width), start = frames.shape, frames.ctypes.data
        end = (steps - 1) * rows + max(self._sizes[0], offset + self._sizes[1])
        assert frames.flags.c_contiguous and width % LANES == 0 and end <= len(frames) * rows
        if steps and (stride := width // LANES):
            results = start + offset * frames.itemsize * width
            _driver()[1](self.address, start, results, stride, steps, rows * stride)


@functools.lru_cache(_KEPT)
def compile_program(program: Program) -> Machine:
    return Machine(program)


@functools.cache
def _driver() -> tuple[Any, Any]:
    engine, address = _load(_DRIVER)
    return engine, ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3, *[ctypes.c_int64] * 3)(address)


def _load(text: str) -> tuple[Any, int]:
    """What owns the machine code, and the address of its function `main`."""
    with _LOCK:
        try:
            llvm.initialize_native_target()
            llvm.initialize_native_asmprinter()
            target = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
                llvm.get_host_cpu_name(),
                llvm.get_host_cpu_features().flatten(),
                opt=0 if text.count("\n") > _LONG else 2,
                jit=True,
            )
            module = llvm.parse_assembly(text)
            engine = llvm.create_mcjit_compiler(module, target)
            for function in module.functions:  # LLVM would end the process for want of one
                is_foreign = function.is_declaration and not function.name.startswith("llvm.")
                if is_foreign and not llvm.address_of_symbol(function.name):
                    raise RuntimeError(f"the C library has no {function.name}")
            engine.finalize_object()
        except (OSError, RuntimeError) as error:
            raise Unrecordable(f"LLVM failed: {error}".splitlines()[0]) from error
        return engine, engine.get_function_address("main")


def _value(operand: str | float) -> str:
    if isinstance(operand, str):
        return f"%{operand}"
    return "<" + ", ".join([f"double 0x{struct.pack('>d', operand).hex()}"] * LANES) + ">"


class _Writer:
    """A program in LLVM's assembly language."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self.called: list[Machine] = []
        self._declarations: set[str] = set()
        self._places: dict[str, int] = {}  # on the stack, with their sizes

    def text(self) -> str:
        lines = [line for name, node in self._program.nodes for line in self._node(name, node)]
        for i, result in enumerate(self._program.results):
            lines += [f"%out{i}.k = mul i64 %stride, {i}"]
            lines += _store(result, f"%out{i}", "%out", f"%out{i}.k")
        head = f"define void @main({_V}* %in, {_V}* %out, i64 %stride) nounwind {{"
        places = [f"%{name} = alloca {_V}, i32 {size}" for name, size in self._places.items()]
        return "\n".join([*sorted(self._declarations), head, *places, *lines, "ret void", "}"])

    def _node(self, name: str, node: Node) -> Iterator[str]:
        (operation, *operands), v = node, f"%{name}"
        if operation == "input":
            yield f"{v}.k = mul i64 %stride, {operands[0]}"
            yield from _load_row(v, "%in", f"{v}.k")
        elif operation == "result":
            yield from _load_row(v, f"%{operands[0]}", operands[1])
        elif operation in ("call", "repeat"):
            yield from self._call(name, operation == "repeat", *operands)
        elif operation in ("sin", "cos"):
            if (both := f"{operands[0]}.turn") not in self._places:
                yield from self._call(both, False, SINE_AND_COSINE, *operands)
            yield from _load_row(v, f"%{both}", int(operation == "cos"))
        elif operation in LIBM:
            yield from self._each_lane(v, operation, list(map(_value, operands)))
        else:
            yield from self._instruction(v, operation, *map(_value, operands))

    def _instruction(self, v: str, operation: str, a: str, b: str = "", c: str = "") -> list[str]:
        if operation in _ARITHMETIC:
            return [f"{v} = {_ARITHMETIC[operation]} {_V} {a}, {b}"]
        if operation == "negative":
            return [f"{v} = fneg {_V} {a}"]
        if operation in _COMPARISONS:
            test = f"{v}.is = fcmp {_COMPARISONS[operation]} {_V} {a}, {b}"
            return [test, f"{v} = select {_MASK} {v}.is, {_V} {_value(1.0)}, {_V} zeroinitializer"]
        if operation == "select":
            test = f"{v}.if = fcmp une {_V} {a}, zeroinitializer"
            return [test, f"{v} = select {_MASK} {v}.if, {_V} {b}, {_V} {c}"]
        if operation in _EXTREMES:  # a NaN in either is passed on
            return [
                f"{v}.if = fcmp {_EXTREMES[operation]} {_V} {a}, {b}",
                f"{v}.best = select {_MASK} {v}.if, {_V} {a}, {_V} {b}",
                f"{v}.nan = fcmp uno {_V} {a}, {a}",
                f"{v} = select {_MASK} {v}.nan, {_V} {a}, {_V} {v}.best",
            ]
        intrinsic, values = f"{_V} @llvm.{operation}.v{LANES}f64", [x for x in (a, b) if x]
        self._declarations.add(f"declare {intrinsic}({', '.join([_V] * len(values))})")
        return [f"{v} = call {intrinsic}({', '.join(f'{_V} {x}' for x in values)})"]

    def _each_lane(self, v: str, operation: str, values: list[str]) -> Iterator[str]:
        function = "double @" + operation.replace("arc", "a").replace("power", "pow")
        self._declarations.add(f"declare {function}({', '.join(['double'] * len(values))})")
        filled = "undef"
        for lane in range(LANES):
            parts = [f"{v}.{lane}.{i}" for i in range(len(values))]
            for part, value in zip(parts, values, strict=True):
                yield f"{part} = extractelement {_V} {value}, i32 {lane}"
            yield f"{v}.{lane} = call {function}({', '.join(f'double {x}' for x in parts)})"
            before, filled = filled, v if lane == LANES - 1 else f"{v}.to{lane}"
            yield f"{filled} = insertelement {_V} {before}, double {v}.{lane}, i32 {lane}"

    def _call(self, name: str, repeats: bool, program: Program, *inputs: Any) -> Iterator[str]:
        """Its results overwrite its inputs, in a place of their own on the stack."""
        v = f"%{name}"
        self.called.append(program.machine)
        self._places[name] = max(program.n_inputs, len(program.results))
        for i, value in enumerate(inputs):
            yield from _store(value, f"{v}.{i}", v, i)
        yield f"{v}.f = inttoptr i64 {program.machine.address} to {_FUNCTION}*"
        if repeats:
            yield from (f"br label {v}.again", f"{name}.again:")
        yield f"call void {v}.f({_V}* {v}, {_V}* {v}, i64 1)"
        if repeats:
            yield from _load_row(f"{v}.first", v, 0)
            yield f"{v}.lanes = fcmp une {_V} {v}.first, zeroinitializer"
            yield f"{v}.bits = bitcast {_MASK} {v}.lanes to i{LANES}"
            yield f"{v}.any = icmp ne i{LANES} {v}.bits, 0"
            yield from (f"br i1 {v}.any, label {v}.again, label {v}.done", f"{name}.done:")


def _load_row(v: str, base: str, index: object) -> list[str]:
    place = f"{v}.at = getelementptr {_V}, {_V}* {base}, i64 {index}"
    return [place, f"{v} = load {_V}, {_V}* {v}.at, align 8"]


def _store(value: str | float, v: str, base: str, index: object) -> list[str]:
    place = f"{v}.at = getelementptr {_V}, {_V}* {base}, i64 {index}"
    return [place, f"store {_V} {_value(value)}, {_V}* {v}.at, align 8"]
