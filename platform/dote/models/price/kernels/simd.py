"""Sixteen float32 values as one Numba value, which LLVM keeps in vector registers on any CPU.

Numba does not vectorise short loops over rows that it reaches through an index, and the kernels are made of those.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from dote.models.price.settings import SCENARIOS_PER_BANK
from dote.network.compiled import kernel

WIDTH = SCENARIOS_PER_BANK
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_INDICES = ir.VectorType(ir.IntType(32), WIDTH)

compiled: Callable[[Callable[..., Any]], Any] = partial(kernel, fastmath=True, error_model="numpy")
inlined: Callable[[Callable[..., Any]], Any] = njit(inline="always", fastmath=True, error_model="numpy")
_intrinsic: Callable[[Callable[..., Any]], Any] = intrinsic


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _row_pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [builder.mul(row, row.type(WIDTH))]), _VECTOR.as_pointer())


def _as_vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _LANES:
        return value
    scalar = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(_VECTOR(ir.Undefined), scalar, cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, _INDICES([0] * WIDTH))


def _holds_rows(array: Any) -> bool:
    return bool(array.dtype == types.float32 and array.layout == "C")


@_intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """A row of a contiguous float32 array of rows × WIDTH."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, arguments), align=4)

    return (_LANES(array, row), build) if _holds_rows(array) else None


@_intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _row_pointer(context, builder, signature, arguments), align=4)

    return (types.void(array, row, _LANES), build) if _holds_rows(array) else None


@_intrinsic
def filled(_: Any, value: Any) -> Any:
    return _LANES(value), lambda context, builder, _, arguments: _as_vector(context, builder, arguments[0], value)


@_intrinsic
def total(_: Any, value: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        vector = arguments[0]
        for half in (8, 4, 2, 1):
            low, high = (ir.VectorType(cgutils.int32_t, half)(list(range(at, at + half))) for at in (0, half))
            vector = builder.fadd(*(builder.shuffle_vector(vector, vector, part) for part in (low, high)))
        return builder.extract_element(vector, cgutils.int32_t(0))

    return types.float32(_LANES), build


def _lanewise(instruction: Callable[[Any, Any, Any], Any]) -> Any:
    """An operation on two values, each of which is lanes or a number."""

    def typed(_: Any, left: Any, right: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            vectors = (_as_vector(context, builder, *given) for given in zip(arguments, signature.args, strict=True))
            return instruction(builder, *vectors)

        return _LANES(left, right), build

    return _intrinsic(typed)


def _define(symbol: Any, name: str) -> None:
    operation = _lanewise(lambda builder, left, right: getattr(builder, name)(left, right, flags=["contract"]))
    # Numba wants the very same parameter names, and no annotations, on both functions.
    overload(symbol)(lambda a, b: (lambda a, b: operation(a, b)) if _LANES in (a, b) else None)


for _symbol, _name in {
    operator.add: "fadd",
    operator.sub: "fsub",
    operator.mul: "fmul",
    operator.truediv: "fdiv",
}.items():
    _define(_symbol, _name)

larger = _lanewise(lambda builder, left, right: builder.select(builder.fcmp_ordered(">", left, right), left, right))
smaller = _lanewise(lambda builder, left, right: builder.select(builder.fcmp_ordered("<", left, right), left, right))
equal = _lanewise(lambda builder, left, right: builder.uitofp(builder.fcmp_ordered("==", left, right), _VECTOR))


@_intrinsic
def _two_to_the(_: Any, whole: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        exponent = builder.add(builder.fptosi(arguments[0], _INDICES), _INDICES([127] * WIDTH))
        return builder.bitcast(builder.shl(exponent, _INDICES([23] * WIDTH)), _VECTOR)

    return _LANES(_LANES), build


@_intrinsic
def _floor(_: Any, value: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.floor.v{WIDTH}f32"), arguments)

    return _LANES(_LANES), build


def _reinterpreter(given: Any, wanted: Any) -> Any:
    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(wanted))

    return _intrinsic(lambda _, value: (wanted(given), build))


_bits_of = _reinterpreter(types.float32, types.int32)
_float_of = _reinterpreter(types.int32, types.float32)
f32 = np.float32


@inlined
def exp(x: np.float32) -> Any:
    """Return e^x for -80 < x < 80, to float32 accuracy. Unlike the C library's, a loop over it vectorises."""
    twos = np.floor(x * f32(1.442695041) + f32(0.5))
    return _exp_near_zero(x - twos * f32(0.693147181)) * _float_of(np.int32((np.int32(twos) + 127) << 23))


@inlined
def exp_lanes(x: Any) -> Any:
    twos = _floor(x * 1.442695041 + 0.5)
    return _exp_near_zero(x - twos * 0.693147181) * _two_to_the(twos)


@inlined
def _exp_near_zero(x: Any) -> Any:
    series = f32(1 / 24) + x * (f32(1 / 120) + x * f32(1 / 720))
    return f32(1) + x * (f32(1) + x * (f32(1 / 2) + x * (f32(1 / 6) + x * series)))


@inlined
def log(x: np.float32) -> Any:
    """Return ln x for a normal float x > 0, to float32 accuracy. A loop over it vectorises."""
    twos = np.int32(_bits_of(x) - 0x3F3504F3) >> 23  # so that what is left lies between √½ and √2
    rest = _float_of(np.int32(_bits_of(x) - (twos << 23)))
    s = (rest - f32(1)) / (rest + f32(1))
    squared = s * s
    series = f32(2) + squared * (f32(2 / 3) + squared * (f32(2 / 5) + squared * f32(2 / 7)))
    return f32(twos) * f32(0.693147181) + s * series
