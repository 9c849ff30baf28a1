"""A few neighbouring entries of a matrix row, held in one SIMD register.

The compiler's own vectoriser is off, because its guards outweigh loops as short as ours; the few
loops that matter use these instead. The Python bodies say what the compiled forms do.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from iddp_gym.support.types import Array

_lowers: Callable[..., Callable[[Any], Any]] = lower_builtin
# Whether registers hold eight numbers, and there are 32 of them.
WIDE = bool(binding.get_host_cpu_features().get("avx512f"))


def zero_lanes(width: int) -> Array:
    """`width` must be a literal."""
    return np.zeros(width)


def load_lanes(like: Array, matrix: Array, row: int, column: int) -> Array:
    """Here and in `store_lanes`, a vector counts as row 0."""
    return np.atleast_2d(matrix)[row, column : column + len(like)].copy()


def store_lanes(lanes: Array, matrix: Array, row: int, column: int) -> None:
    np.atleast_2d(matrix)[row, column : column + len(lanes)] = lanes


def add_scaled_lanes(total: Array, lanes: Array, factor: float) -> Array:
    return total + lanes * factor


def splice_lanes(first: Array, rest: Array, count: int) -> Array:
    """So many of `first`, and then those of `rest`."""
    return np.where(np.arange(len(first)) < count, first, rest)


class _Lanes(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"Lanes({width})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(ir.DoubleType(), lanes.width))


def _if_contiguous(matrix: Any, result: Any) -> Any:
    return result if matrix.layout == "C" and matrix.dtype == types.float64 else None


type_callable(zero_lanes)(
    lambda _: (
        lambda width: (
            _Lanes(width.literal_value) if isinstance(width, types.IntegerLiteral) else None
        )
    )
)
type_callable(load_lanes)(lambda _: lambda like, matrix, row, column: _if_contiguous(matrix, like))
type_callable(store_lanes)(
    lambda _: lambda lanes, matrix, row, column: _if_contiguous(matrix, types.none)
)
type_callable(add_scaled_lanes)(lambda _: lambda total, lanes, factor: total)
type_callable(splice_lanes)(lambda _: lambda first, rest, count: first)


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    lanes, matrix_type = signature.args[:2]
    matrix = context.make_array(matrix_type)(context, builder, arguments[1])
    row, column = (
        context.cast(builder, arguments[n], signature.args[n], types.intp) for n in (2, 3)
    )
    rows = [row] * (matrix_type.ndim - 1)
    if context.enable_boundscheck:
        last = builder.add(column, column.type(lanes.width - 1))
        cgutils.get_item_pointer(
            context, builder, matrix_type, matrix, [*rows, last], boundscheck=True
        )
    first = cgutils.get_item_pointer(context, builder, matrix_type, matrix, [*rows, column])
    return builder.bitcast(first, arguments[0].type.as_pointer())


@_lowers(zero_lanes, types.IntegerLiteral)
def _lower_zero(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return ir.Constant(context.get_value_type(signature.return_type), None)


@_lowers(load_lanes, _Lanes, types.Array, types.Integer, types.Integer)
def _lower_load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_pointer(context, builder, signature, arguments), align=8)


@_lowers(store_lanes, _Lanes, types.Array, types.Integer, types.Integer)
def _lower_store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    builder.store(arguments[0], _pointer(context, builder, signature, arguments), align=8)
    return context.get_dummy_value()


@_lowers(add_scaled_lanes, _Lanes, _Lanes, types.Float)
def _lower_add_scaled(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    total, lanes, factor = arguments
    product = builder.fmul(lanes, _repeated(builder, factor, total.type.count), flags=["contract"])
    return builder.fadd(total, product, flags=["contract"])


@_lowers(splice_lanes, _Lanes, _Lanes, types.Integer)
def _lower_splice(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    first, rest, count = arguments
    counts = _repeated(builder, count, first.type.count)
    places = ir.Constant(counts.type, list(range(first.type.count)))
    return builder.select(builder.icmp_signed("<", places, counts), first, rest)


def _repeated(builder: Any, value: Any, width: int) -> Any:
    lanes = ir.Constant(ir.VectorType(value.type, width), None)
    for lane in range(width):
        lanes = builder.insert_element(lanes, value, ir.IntType(32)(lane))
    return lanes
