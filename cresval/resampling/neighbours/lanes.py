"""Sixteen numbers that kernels treat as one, in vector registers.

numba does not vectorise loops this short by itself. LLVM maps these to whatever the CPU has.
Gaps come in fours: the four projections of one object, for each of the sixteen lanes.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 16

_I16, _I32, _FLOAT = ir.IntType(16), ir.IntType(32), ir.FloatType()
_INTS, _FLOATS = ir.VectorType(_I32, LANES), ir.VectorType(_FLOAT, LANES)
_FOURS = ir.VectorType(_I16, 4 * LANES)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, vector: Any) -> None:
        super().__init__(f"Lanes({vector.element})")
        self.vector = vector


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, numba_type.vector)


_LANES, _GAPS = _LanesType(_FLOATS), _LanesType(_FOURS)


def _operation(returns: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make an intrinsic of a function that emits its code. Arrays arrive as pointers."""

    def decorate(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
            # The intrinsic takes `*arguments`, which numba passes as one tuple.
            (kinds,), (arguments,) = signature.args, packed
            values = [
                context.make_array(kind)(context, builder, value).data
                if isinstance(kind, types.Array)
                else value
                for kind, value in zip(kinds, cgutils.unpack_tuple(builder, arguments), strict=True)
            ]
            return emit(builder, *values)

        @functools.wraps(emit, updated=())
        def typed(_context: Any, *arguments: Any) -> Any:
            return returns(types.StarArgTuple.from_types(arguments)), generate

        del typed.__wrapped__
        return intrinsic(typed)

    return decorate


def _repeat(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, LANES), None)
    return builder.shuffle_vector(
        builder.insert_element(empty, value, _I32(0)), empty, ir.Constant(_INTS, None)
    )


def _row(builder: Any, data: Any, row: Any, vector: Any) -> Any:
    pointer = builder.gep(data, [builder.mul(row, row.type(LANES))])
    return builder.bitcast(pointer, vector.as_pointer())


def _pick(builder: Any, a: Any, b: Any, places: Sequence[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_I32, len(places)), list(places)))


def _call(builder: Any, name: str, returns: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(returns, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _saturating(builder: Any, operation: str, a: Any, b: Any) -> Any:
    return _call(builder, f"llvm.{operation}.sat.v{4 * LANES}i16", _FOURS, a, b)


@_operation(_GAPS)
def gaps(builder: Any, corners: Any, row: Any, height: Any, query: Any, projection: Any) -> Any:
    """How far apart two ranges are in four projections from `projection` on.

    One range is from `row` of `corners` to `height` rows later. `query` has four rows of the
    other's lower ends, then four of its upper ends, and so on.
    """

    def load(data: Any, at: Any) -> Any:
        return builder.load(_row(builder, data, at, _FOURS), align=2)

    low_row, query_row = builder.add(row, projection), builder.add(projection, projection)
    low, high = load(corners, low_row), load(corners, builder.add(low_row, height))
    query_low = load(query, query_row)
    query_high = load(query, builder.add(query_row, query_row.type(4)))
    # A subtraction that saturates gives zero on the side where there is no gap.
    return builder.or_(
        _saturating(builder, "usub", low, query_high), _saturating(builder, "usub", query_low, high)
    )


@_operation(_GAPS)
def wider(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.icmp_unsigned(">", a, b), a, b)


@_operation(_GAPS)
def add_gaps(builder: Any, a: Any, b: Any) -> Any:
    return _saturating(builder, "uadd", a, b)


@_operation(_GAPS)
def first_two(builder: Any, fours: Any) -> Any:
    """The others become zero."""
    return builder.and_(fours, ir.Constant(_FOURS, [0xFFFF] * 2 * LANES + [0] * 2 * LANES))


def _four(builder: Any, fours: Any) -> list[Any]:
    return [_pick(builder, fours, fours, range(k * LANES, (k + 1) * LANES)) for k in range(4)]


def _as_floats(builder: Any, shorts: Any) -> Any:
    """The even lanes and then the odd ones, which takes no shuffling; see `in_order`."""
    half = ir.VectorType(_I32, LANES // 2)
    pairs = builder.bitcast(shorts, half)
    even = builder.and_(pairs, ir.Constant(half, [0xFFFF] * half.count))
    odd = builder.lshr(pairs, ir.Constant(half, [16] * half.count))
    return builder.sitofp(_pick(builder, even, odd, range(LANES)), _FLOATS)


def _length(builder: Any, components: Sequence[Any]) -> Any:
    first, *others = (_as_floats(builder, component) for component in components)
    square = builder.fmul(first, first)
    for component in others:
        square = _call(builder, f"llvm.fmuladd.v{LANES}f32", _FLOATS, component, component, square)
    return _call(builder, f"llvm.sqrt.v{LANES}f32", _FLOATS, square)


@_operation(_LANES)
def length(builder: Any, fours: Any) -> Any:
    return _length(builder, _four(builder, fours))


@_operation(_LANES)
def first_plus_length(builder: Any, fours: Any) -> Any:
    first, *others = _four(builder, fours)
    return builder.fadd(_as_floats(builder, first), _length(builder, others))


@_operation(_LANES)
def widest(builder: Any, fours: Any) -> Any:
    largest, *others = _four(builder, fours)
    for other in others:
        largest = builder.select(builder.icmp_unsigned(">", largest, other), largest, other)
    return _as_floats(builder, largest)


@_operation(_LANES)
def in_order(builder: Any, values: Any) -> Any:
    """The floats that are made of gaps have their lanes in another order until this."""
    return _pick(builder, values, values, [k // 2 + k % 2 * LANES // 2 for k in range(LANES)])


@_operation(types.none)
def store_range(builder: Any, query: Any, row: Any, low: Any, high: Any) -> Any:
    """Set one projection's uint16 ends for `gaps`."""
    for value, at in ((low, row), (high, builder.add(row, row.type(4)))):
        repeated = _repeat(builder, value)
        builder.store(repeated, _row(builder, query, at, repeated.type), align=2)


@_operation(types.none)
def prefetch(builder: Any, data: Any, index: Any) -> Any:
    """Start loading the cache line with this element of an array."""
    address = builder.bitcast(builder.gep(data, [index]), cgutils.voidptr_t)
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, _I32(0), _I32(3), _I32(1))


@_operation(_LANES)
def repeat(builder: Any, value: Any) -> Any:
    """A float32 in every lane."""
    return _repeat(builder, value)


@_operation(_LANES)
def add(builder: Any, a: Any, b: Any) -> Any:
    return builder.fadd(a, b)


@_operation(_LANES)
def multiply(builder: Any, a: Any, b: Any) -> Any:
    return builder.fmul(a, b)


@_operation(_LANES)
def larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@_operation(_LANES)
def root(builder: Any, a: Any) -> Any:
    return _call(builder, f"llvm.sqrt.v{LANES}f32", _FLOATS, a)


@_operation(types.int64)
def count_bits(builder: Any, bits: Any) -> Any:
    return builder.ctpop(bits)


@_operation(types.none)
def store(builder: Any, values: Any, floats: Any, row: Any) -> Any:
    builder.store(values, _row(builder, floats, row, _FLOATS), align=4)


@_operation(types.int64)
def within(builder: Any, floats: Any, row: Any, limit: Any) -> Any:
    """A bit for each lane of a stored row that is not above the float64 `limit`."""
    values = builder.load(_row(builder, floats, row, _FLOATS), align=4)
    near = builder.fcmp_ordered("<=", values, _repeat(builder, builder.fptrunc(limit, _FLOAT)))
    return builder.zext(builder.bitcast(near, _I16), ir.IntType(64))
