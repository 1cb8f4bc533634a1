"""Numbers that hold four or eight rollouts at once, one in each lane of a SIMD register.

Numba's own vectoriser gives up on a Fourier transform's index arithmetic. With these two types a
kernel reads as scalar code and is vector code by construction. Lanes never mix, so a rollout that
overflows leaves its neighbours untouched.

A block is a C-ordered float64 array of shape (rows, LANES). `load` and `store` move one row;
`load_complex` and `store_complex` move rows 2k and 2k+1, as a real and an imaginary part.
"""

import operator
from functools import partial
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from robustenkf.common.arrays import Array

LANES = 8 if binding.get_host_cpu_features().get("avx512f") else 4
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_PAIR = ir.LiteralStructType([_VECTOR, _VECTOR])
_FUSED = ("contract",)  # allows fused multiply-adds, and no other departure from IEEE arithmetic


def new_block(rows: int) -> Array:
    """A zeroed block that starts on a cache line, so that no row straddles two."""
    memory = np.zeros(rows * LANES + 8)
    start = -memory.ctypes.data % 64 // 8
    return memory[start : start + rows * LANES].reshape(rows, LANES)


class _RealType(types.Type):
    pass


class _ComplexType(types.Type):
    pass


_real, _complex = _RealType("lanes"), _ComplexType("complex_lanes")
register_model(_RealType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
register_model(_ComplexType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _PAIR))


def _broadcast(builder: Any, scalar: Any) -> Any:
    first = builder.insert_element(_VECTOR(ir.Undefined), scalar, cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, LANES)(None))


def _parts(builder: Any, kind: Any, value: Any) -> list[Any]:
    """One vector for a real operand and two for a complex one; a scalar fills every lane."""
    is_real = kind in (_real, types.float64)
    parts = [value] if is_real else [builder.extract_value(value, i) for i in (0, 1)]
    return parts if kind in (_real, _complex) else [_broadcast(builder, part) for part in parts]


def _join(builder: Any, parts: list[Any]) -> Any:
    return parts[0] if len(parts) == 1 else cgutils.make_anonymous_struct(builder, parts)


def _part_by_part(instruction: str) -> Any:
    return lambda builder, a, b: [
        getattr(builder, instruction)(x, y, flags=_FUSED) for x, y in zip(a, b, strict=True)
    ]


_add, _subtract = _part_by_part("fadd"), _part_by_part("fsub")


def _multiply(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    by_real = [builder.fmul(a[0], y, flags=_FUSED) for y in b]
    if len(a) == 1:
        return by_real
    by_imaginary = [builder.fmul(a[1], y, flags=_FUSED) for y in reversed(b)]
    real = _subtract(builder, by_real[:1], by_imaginary[:1])
    return real + _add(builder, by_real[1:], by_imaginary[1:])


def _define(operation: Any, emit: Any, operands: list[tuple[Any, Any]]) -> None:
    """Teach Numba an operator. The right operand is lanes, and gives the result its type."""
    type_callable(operation)(lambda _: lambda a, b: b if (a, b) in operands else None)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b = (_parts(builder, *pair) for pair in zip(signature.args, values, strict=True))
        return _join(builder, emit(builder, a, b))

    for pair in operands:
        lower_builtin(operation, *pair)(lower)


def _divide(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return [builder.fdiv(a[0], b[0])]


def _choose(comparison: str) -> Any:
    """b where the comparison holds and a elsewhere, so that a NaN in b is passed on."""
    return lambda builder, a, b: [
        builder.select(builder.fcmp_unordered(comparison, b[0], a[0]), b[0], a[0])
    ]


def at_least(bound: float, x: Any) -> Any:
    """max(bound, x) in each lane. Only kernels can call it."""


def at_most(bound: float, x: Any) -> Any:
    """min(bound, x) in each lane. Only kernels can call it."""


def each_part_times(a: Any, b: Any) -> Any:
    """Re a · Re b + i Im a · Im b, for real values that are packed in pairs. Only for kernels."""


_ALIKE = [(_real, _real), (_complex, _complex), (types.float64, _real)]
_SCALED = [(types.float64, _complex), (types.complex128, _complex)]
_define(operator.add, _add, _ALIKE)
_define(operator.sub, _subtract, _ALIKE)
_define(operator.mul, _multiply, _ALIKE + _SCALED)
_define(operator.truediv, _divide, [(types.float64, _real)])
_define(each_part_times, _part_by_part("fmul"), [(_complex, _complex)])
_define(at_least, _choose(">"), [(types.float64, _real)])
_define(at_most, _choose("<"), [(types.float64, _real)])


def _rows(context: Any, builder: Any, signature: Any, values: Any, count: int) -> list[Any]:
    """Pointers to the `count` rows that make up entry values[1] of block values[0]."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    rows = builder.bitcast(data, _VECTOR.as_pointer())
    first = builder.mul(values[1], cgutils.intp_t(count))
    return [builder.gep(rows, [builder.add(first, cgutils.intp_t(i))]) for i in range(count)]


def _load(context: Any, builder: Any, signature: Any, values: Any, count: int) -> Any:
    rows = _rows(context, builder, signature, values, count)
    return _join(builder, [builder.load(row, align=8) for row in rows])


def _accessors(kind: Any, count: int) -> tuple[Any, Any]:
    def emit_store(context: Any, builder: Any, signature: Any, values: Any) -> None:
        rows = _rows(context, builder, signature, values, count)
        for row, part in zip(rows, _parts(builder, kind, values[2]), strict=True):
            builder.store(part, row, align=8)

    def load(typing: Any, block: Any, index: Any) -> Any:
        return kind(block, types.intp), partial(_load, count=count)

    def store(typing: Any, block: Any, index: Any, value: Any) -> Any:
        return types.void(block, types.intp, kind), emit_store

    return intrinsic(load), intrinsic(store)


load, store = _accessors(_real, 1)
load_complex, store_complex = _accessors(_complex, 2)


def strided_loader(count: int) -> Any:
    """Makes load_all(block, first, stride), which returns a tuple of `count` complex entries."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        block, index, stride = values
        entries = []
        for _ in range(count):
            entries.append(_load(context, builder, signature, (block, index), 2))
            index = builder.add(index, stride)
        return context.make_tuple(builder, signature.return_type, entries)

    def load_all(typing: Any, block: Any, first: Any, stride: Any) -> Any:
        return types.UniTuple(_complex, count)(block, types.intp, types.intp), emit

    return intrinsic(load_all)


def _unary(argument: Any, result: Any, rearrange: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _join(builder, rearrange(builder, *_parts(builder, argument, values[0])))

    return intrinsic(lambda typing, value: (result(argument), emit))


splat = _unary(types.float64, _real, lambda builder, x: [x])
conjugate = _unary(_complex, _complex, lambda builder, re, im: [re, builder.fneg(im)])
times_i = _unary(_complex, _complex, lambda builder, re, im: [builder.fneg(im), re])


def _square_root(builder: Any, x: Any) -> list[Any]:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f64")
    return [builder.call(function, [x])]


square_root = _unary(_real, _real, _square_root)


@intrinsic
def any_above(typing: Any, bound: Any, x: Any) -> Any:
    """Whether any lane of x is above the bound, or is NaN."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        above = builder.fcmp_unordered(">", values[1], _broadcast(builder, values[0]))
        bits = builder.bitcast(above, ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(types.float64, _real), emit
