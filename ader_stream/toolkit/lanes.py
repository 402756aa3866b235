"""Vectors of 16 float32 for kernels.

LLVM vectorises a plain loop, but does not keep a tile of sums in registers, and a matrix product needs that.
These map to whatever vector width the processor has. They index two-dimensional C arrays and check no bounds.

Two vectors may be added, subtracted, multiplied, divided and compared. A comparison gives 1 or 0 in each lane, so that
a product of two is "and", and `higher` is "or".
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from ader_stream.physics import Array
from ader_stream.toolkit.jit import inlined

__all__ = [
    "LANES", "MANY_REGISTERS", "TILE", "aligned", "choose", "fill_tile", "fma", "higher", "least", "load", "lower",
    "multiply_tile", "padded", "splat", "spread", "store", "tile_product", "total",
]  # fmt: skip

LANES = 16
TILE = 8  # rows that are multiplied together
# With AVX-512, the registers hold eight sums of 16 lanes. Otherwise they hold four, and more spill to memory.
MANY_REGISTERS = "+avx512f" in (config.CPU_FEATURES or get_host_cpu_features())
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INDICES = ir.VectorType(ir.IntType(32), LANES)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("ader_lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _Lanes()


def aligned(*shape: int) -> Array:
    """An empty float32 array that starts on a cache line. A vector that straddles two takes twice as long to load."""
    spare = np.empty(math.prod(shape) + LANES, np.float32)
    start = -spare.ctypes.data // spare.itemsize % LANES
    return spare[start : start + math.prod(shape)].reshape(shape)


def padded(table: Array, value: float = 0.0) -> Array:
    """`table` as aligned float32, its last axis filled with `value` up to a whole number of vectors."""
    result = aligned(*table.shape[:-1], -(-table.shape[-1] // LANES) * LANES)
    result[..., : table.shape[-1]] = table
    result[..., table.shape[-1] :] = value
    return result


def _element(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[0]
    if (kind.dtype, kind.ndim, kind.layout) != (types.float32, 2, "C"):
        raise TypeError(f"Lanes need a two-dimensional C array of float32, not {kind}")
    array = context.make_array(kind)(context, builder, arguments[0])
    return cgutils.get_item_pointer(context, builder, kind, array, arguments[1:3], wraparound=False)


def _repeat(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(_INDICES, [0] * LANES))


@intrinsic
def load(typing: Any, array: Any, row: Any, column: Any) -> Any:
    """array[row, column : column + 16]"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = builder.bitcast(_element(context, builder, signature, arguments), _VECTOR.as_pointer())
        return builder.load(pointer, align=4)

    return _LANES(array, types.intp, types.intp), generate


@intrinsic
def store(typing: Any, array: Any, row: Any, column: Any, vector: Any) -> Any:
    """array[row, column : column + 16] = vector"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = builder.bitcast(_element(context, builder, signature, arguments), _VECTOR.as_pointer())
        builder.store(arguments[3], pointer, align=4)

    return types.void(array, types.intp, types.intp, _LANES), generate


@intrinsic
def spread(typing: Any, array: Any, row: Any, column: Any) -> Any:
    """array[row, column] in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _repeat(builder, builder.load(_element(context, builder, signature, arguments)))

    return _LANES(array, types.intp, types.intp), generate


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """`value` in every lane."""
    return _LANES(types.float32), lambda context, builder, signature, arguments: _repeat(builder, arguments[0])


@intrinsic
def fma(typing: Any, left: Any, right: Any, addend: Any) -> Any:
    """left × right + addend"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.fmuladd.v16f32"), arguments)

    return _LANES(_LANES, _LANES, _LANES), generate


def _define(operation: Callable[..., Any], build: Callable[..., Any]) -> None:
    type_callable(operation)(lambda context: lambda left, right: _LANES if left == right == _LANES else None)
    lower_builtin(operation, _Lanes, _Lanes)(lambda context, builder, signature, given: build(builder, *given))


def _compare(sign: str, builder: Any, left: Any, right: Any) -> Any:
    ones, zeros = (ir.Constant(_VECTOR, [value] * LANES) for value in (1.0, 0.0))
    return builder.select(builder.fcmp_ordered(sign, left, right), ones, zeros)


for _operation, _in_place, _build in (
    (operator.add, operator.iadd, ir.IRBuilder.fadd),
    (operator.sub, operator.isub, ir.IRBuilder.fsub),
    (operator.mul, operator.imul, ir.IRBuilder.fmul),
    (operator.truediv, operator.itruediv, ir.IRBuilder.fdiv),
):
    _define(_operation, _build)
    _define(_in_place, _build)
for _sign, _name in {"<": "lt", "<=": "le", "==": "eq", ">=": "ge", ">": "gt"}.items():
    _define(getattr(operator, _name), partial(_compare, _sign))


@intrinsic
def choose(typing: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    """`chosen` in the lanes where `condition` is above zero, and `otherwise` in the rest."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", arguments[0], ir.Constant(_VECTOR, None)), *arguments[1:])

    return _LANES(_LANES, _LANES, _LANES), generate


def _larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


def _smaller(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", left, right), left, right)


def _reduce(builder: Any, vector: Any, combine: Any) -> Any:
    for gap in (8, 4, 2, 1):
        swapped = ir.Constant(_INDICES, [lane ^ gap for lane in range(LANES)])
        vector = combine(builder, vector, builder.shuffle_vector(vector, vector, swapped))
    return builder.extract_element(vector, ir.IntType(32)(0))


@intrinsic
def lower(typing: Any, left: Any, right: Any) -> Any:
    """The smaller of each pair of lanes; the right one if either is NaN."""
    return _LANES(_LANES, _LANES), lambda context, builder, signature, arguments: _smaller(builder, *arguments)


@intrinsic
def higher(typing: Any, left: Any, right: Any) -> Any:
    """The larger of each pair of lanes; the right one if either is NaN."""
    return _LANES(_LANES, _LANES), lambda context, builder, signature, arguments: _larger(builder, *arguments)


@intrinsic
def least(typing: Any, vector: Any) -> Any:
    """The smallest lane."""
    return types.float32(_LANES), lambda context, builder, signature, given: _reduce(builder, given[0], _smaller)


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    """The sum of the lanes, in a fixed order."""
    add = ir.IRBuilder.fadd
    return types.float32(_LANES), lambda context, builder, signature, given: _reduce(builder, given[0], add)


@inlined
def _half_product(matrix: Array, rows: Array, first: int, table: Array, column: int, depth: int) -> Any:
    r0, r1, r2, r3 = rows[first], rows[first + 1], rows[first + 2], rows[first + 3]
    s0 = s1 = s2 = s3 = splat(0.0)
    for inner in range(depth):
        entries = load(table, inner, column)
        s0 = fma(spread(matrix, r0, inner), entries, s0)
        s1 = fma(spread(matrix, r1, inner), entries, s1)
        s2 = fma(spread(matrix, r2, inner), entries, s2)
        s3 = fma(spread(matrix, r3, inner), entries, s3)
    return s0, s1, s2, s3


@inlined
def tile_product(matrix: Array, rows: Array, first: int, table: Array, column: int, depth: int) -> Any:
    """matrix[rows[first : first + 8], :depth] @ table[:depth, column : column + 16], as eight vectors."""
    if not MANY_REGISTERS:
        upper = _half_product(matrix, rows, first, table, column, depth)
        return upper + _half_product(matrix, rows, first + 4, table, column, depth)
    r0, r1, r2, r3 = rows[first], rows[first + 1], rows[first + 2], rows[first + 3]
    r4, r5, r6, r7 = rows[first + 4], rows[first + 5], rows[first + 6], rows[first + 7]
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = splat(0.0)
    for inner in range(depth):
        entries = load(table, inner, column)
        s0 = fma(spread(matrix, r0, inner), entries, s0)
        s1 = fma(spread(matrix, r1, inner), entries, s1)
        s2 = fma(spread(matrix, r2, inner), entries, s2)
        s3 = fma(spread(matrix, r3, inner), entries, s3)
        s4 = fma(spread(matrix, r4, inner), entries, s4)
        s5 = fma(spread(matrix, r5, inner), entries, s5)
        s6 = fma(spread(matrix, r6, inner), entries, s6)
        s7 = fma(spread(matrix, r7, inner), entries, s7)
    return s0, s1, s2, s3, s4, s5, s6, s7


@inlined
def multiply_tile(tile: Array, rows: Array, table: Array, out: Array, first: int) -> None:
    """out[first : first + 8] = tile[rows] @ table"""
    for column in range(0, table.shape[1], LANES):
        sums = tile_product(tile, rows, 0, table, column, table.shape[0])
        for row in range(TILE):
            store(out, first + row, column, sums[row])


@inlined
def fill_tile(spectra: Array, first: int, origin: Array, scale: Array, tile: Array) -> None:
    """tile = (spectra[first : first + 8] − origin) × scale. The last spectrum stands in for those past the end."""
    for row in range(TILE):
        spectrum = spectra[min(first + row, len(spectra) - 1)]
        for band in range(len(spectrum)):
            tile[row, band] = (spectrum[band] - origin[band]) * scale[band]
