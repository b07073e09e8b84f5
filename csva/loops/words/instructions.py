"""Machine instructions that numba has no words for. Each takes C-contiguous arrays, unchecked."""

from typing import Any, cast

from llvmlite import ir
from numba import extending, types

LANES = 8
"""How many entries along the last axis are worked on at once."""
AHEAD = 16
"""How many turns of a loop before its use a table's cell is prefetched."""

_intrinsic = cast(Any, extending.intrinsic)
_INDEX, _FLAG = ir.IntType(64), ir.IntType(32)


class _Array:
    """An argument's memory, while code is generated. Its rows lie along the last axis."""

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any) -> None:
        array = context.make_array(kind)(context, builder, value)
        self._builder, self._data = builder, array.data
        self._width = builder.extract_value(array.shape, kind.ndim - 1)
        self.lanes = ir.VectorType(context.get_data_type(kind.dtype), LANES)

    def address(self, row: int, column: Any, pointee: Any) -> Any:
        place = self._builder.add(self._builder.mul(self._width, _INDEX(row)), column)
        return self._builder.bitcast(self._builder.gep(self._data, [place]), pointee.as_pointer())

    def load(self, row: int, column: Any, kind: Any = None) -> Any:
        return self._builder.load(self.address(row, column, kind or self.lanes), align=1)

    def store(self, row: int, column: Any, value: Any) -> None:
        self._builder.store(value, self.address(row, column, self.lanes), align=1)


def _arrays(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    return [
        _Array(context, builder, kind, value) if isinstance(kind, types.Array) else value
        for kind, value in zip(signature.args, values, strict=True)
    ]


def _dot(builder: Any, left: list[Any], right: list[Any]) -> Any:
    total, *others = map(builder.mul, left, right)
    for term in others:
        total = builder.add(total, term)
    return total


@_intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring array.flat[index] into the processor's cache, and do not wait for it."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        memory, place = _arrays(context, builder, signature, values)
        address = memory.address(0, place, ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [address.type, _FLAG, _FLAG, _FLAG])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(function, [address, _FLAG(0), _FLAG(3), _FLAG(1)])  # Read, keep, data.

    return types.void(array, types.int64), generate


@_intrinsic
def eight_letters(_: Any, letters: Any, index: Any) -> Any:
    """letters[index:index + 8] as one integer, with the first in its lowest byte."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        memory, place = _arrays(context, builder, signature, values)
        return memory.load(0, place, _INDEX)

    return types.int64(letters, types.int64), generate


@_intrinsic
def put_eight(_: Any, letters: Any, index: Any, eight: Any) -> Any:
    """The inverse of `eight_letters`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        memory, place, value = _arrays(context, builder, signature, values)
        builder.store(value, memory.address(0, place, _INDEX), align=1)

    return types.void(letters, types.int64, types.int64), generate


@_intrinsic
def swap_bytes(_: Any, number: Any) -> Any:
    return types.int64(types.int64), lambda _, builder, __, values: builder.bswap(values[0])


@_intrinsic
def lowest_bit(_: Any, number: Any) -> Any:
    """The place of the lowest set bit of a number that is not 0."""
    defined = ir.IntType(1)(1)
    return types.int64(types.int64), lambda _, builder, __, values: builder.cttz(values[0], defined)


@_intrinsic
def multiply_lanes(_: Any, left: Any, right: Any, out: Any, first: Any) -> Any:
    """out = left × right for 3×3 matrices laid out [9, lane], in the lanes from `first`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        *factors, product, lane = _arrays(context, builder, signature, values)
        a, b = ([factor.load(k, lane) for k in range(9)] for factor in factors)
        for k in range(9):
            product.store(k, lane, _dot(builder, a[k - k % 3 :][:3], b[k % 3 :: 3]))

    return types.void(left, right, out, types.int64), generate


@_intrinsic
def dot_lanes(_: Any, table: Any, first: Any, weights: Any, out: Any, at: Any) -> Any:
    """out[at + lane] = Σ_k table[k, first + lane] × weights[k], over nine k, in 32 bits."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        rows, lane, factors, sums, place = _arrays(context, builder, signature, values)
        blank, everywhere = rows.lanes(ir.Undefined), rows.lanes(None)

        def spread(k: int) -> Any:
            factor = builder.trunc(factors.load(0, _INDEX(k), _INDEX), _FLAG)
            single = builder.insert_element(blank, factor, _FLAG(0))
            return builder.shuffle_vector(single, blank, everywhere)

        columns = [rows.load(k, lane) for k in range(9)]
        sums.store(0, place, _dot(builder, columns, [spread(k) for k in range(9)]))

    if (table.dtype, weights.dtype, out.dtype) != (types.int32, types.int64, types.int32):
        return None
    return types.void(table, types.int64, weights, out, types.int64), generate
