"""Sixteen numbers that kernels treat as one, in vector registers.

numba does not vectorise loops this short by itself. LLVM maps these to whatever the CPU has.
"""

import functools
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 16
NO_LANE = 2**31 - 1

_I16, _I32, _FLOAT = ir.IntType(16), ir.IntType(32), ir.FloatType()
_SHORTS, _INTS, _FLOATS = (ir.VectorType(element, LANES) for element in (_I16, _I32, _FLOAT))


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, vector: Any) -> None:
        super().__init__(f"Lanes({vector.element})")
        self.vector = vector


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, numba_type.vector)


_LANES, _SHORT_LANES = _LanesType(_FLOATS), _LanesType(_SHORTS)


def _operation(returns: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make an intrinsic of a function that emits its code. Arrays arrive as pointers."""

    def decorate(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
            values = [
                context.make_array(kind)(context, builder, value).data
                if isinstance(kind, types.Array)
                else value
                for kind, value in zip(
                    signature.args[0], cgutils.unpack_tuple(builder, packed[0]), strict=True
                )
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


def _row(builder: Any, data: Any, row: Any, element: Any) -> Any:
    pointer = builder.gep(data, [builder.mul(row, row.type(LANES))])
    return builder.bitcast(pointer, ir.VectorType(element, LANES).as_pointer())


def _call(builder: Any, name: str, returns: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(returns, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _saturating(builder: Any, operation: str, a: Any, b: Any) -> Any:
    return _call(builder, f"llvm.{operation}.sat.v{LANES}i16", _SHORTS, a, b)


@_operation(_SHORT_LANES)
def gaps(builder: Any, shorts: Any, low_row: Any, high_row: Any, own: Any) -> Any:
    """How far the uint16 `own` is outside the ranges in two rows of an array, less one."""
    low, high = (builder.load(_row(builder, shorts, r, _I16), align=2) for r in (low_row, high_row))
    repeated = _repeat(builder, own)
    below, above = (
        _saturating(builder, "usub", low, repeated),
        _saturating(builder, "usub", repeated, high),
    )
    return _saturating(
        builder, "usub", builder.or_(below, above), ir.Constant(_SHORTS, [1] * LANES)
    )


@_operation(_SHORT_LANES)
def no_gaps(builder: Any) -> Any:
    return ir.Constant(_SHORTS, None)


@_operation(_SHORT_LANES)
def wider(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.icmp_unsigned(">", a, b), a, b)


@_operation(_SHORT_LANES)
def add_gaps(builder: Any, a: Any, b: Any) -> Any:
    return _saturating(builder, "uadd", a, b)


@_operation(_LANES)
def as_floats(builder: Any, shorts: Any) -> Any:
    return builder.sitofp(builder.zext(shorts, _INTS), _FLOATS)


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
def lanes_within(builder: Any, values: Any, limit: Any) -> Any:
    """A bit for each lane that is not above the float32 `limit`."""
    within = builder.bitcast(builder.fcmp_ordered("<=", values, _repeat(builder, limit)), _I16)
    return builder.zext(within, ir.IntType(64))


@_operation(types.int64)
def count_bits(builder: Any, bits: Any) -> Any:
    return builder.ctpop(bits)


@_operation(types.none)
def store_tagged(builder: Any, values: Any, count: Any, limit: Any, ints: Any, row: Any) -> Any:
    """Store non-negative floats in a row of an int32 array, where they sort the same way.

    The last four bits become the lane's number. Lanes from the int32 `count` on, and values
    above the float32 `limit`, become NO_LANE.
    """
    numbers = ir.Constant(_INTS, list(range(LANES)))
    cut = builder.and_(builder.bitcast(values, _INTS), ir.Constant(_INTS, [-LANES] * LANES))
    wanted = builder.and_(
        builder.icmp_signed("<", numbers, _repeat(builder, count)),
        builder.fcmp_ordered("<=", values, _repeat(builder, limit)),
    )
    nothing = ir.Constant(_INTS, [NO_LANE] * LANES)
    tagged = builder.select(wanted, builder.or_(cut, numbers), nothing)
    builder.store(tagged, _row(builder, ints, row, _I32), align=4)


@_operation(types.int32)
def smallest(builder: Any, ints: Any, row: Any) -> Any:
    """The smallest tagged value of a row."""
    values = builder.load(_row(builder, ints, row, _I32), align=4)
    return _call(builder, f"llvm.vector.reduce.smin.v{LANES}i32", _I32, values)


@_operation(types.float32)
def untagged(builder: Any, tagged: Any) -> Any:
    """The float in a tagged int32, rounded down."""
    return builder.bitcast(builder.and_(tagged, _I32(-LANES)), _FLOAT)
