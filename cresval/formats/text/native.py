"""What kernels need below numba's own level: libc, stack memory, wide loads and products."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from cresval.numerics.arrays import Bytes
from cresval.numerics.jit import inline

BLOCK = 64
# Registers of 64 bytes would slow all code around them by a quarter on some Xeons.
_HALF = BLOCK // 2
_STACK_BYTES = 1024

# Pointers travel as integers, which keeps the kernels that use them cacheable.
_memchr = types.ExternalFunction("memchr", types.intp(types.intp, types.intc, types.intp))
_memcmp = types.ExternalFunction("memcmp", types.intc(types.intp, types.intp, types.intp))
_memmove = types.ExternalFunction("memmove", types.intp(types.intp, types.intp, types.intp))
strtod: Any = types.ExternalFunction("strtod", types.float64(types.intp, types.intp))


def _stack_bytes(_context: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, _arguments: Any) -> Any:
        array = context.make_array(signature.return_type)(context, builder)
        data = cgutils.alloca_once(builder, ir.IntType(8), size=_STACK_BYTES)
        size, one = (context.get_constant(types.intp, value) for value in (_STACK_BYTES, 1))
        context.populate_array(
            array, data=data, shape=[size], strides=[one], itemsize=one, meminfo=None
        )
        return array._getvalue()

    return types.uint8[::1](), generate


def _multiply_high(_context: Any, a: Any, b: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(value, wide) for value in arguments))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), generate


def _leading_zeros(_context: Any, value: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.ctlz(arguments[0], cgutils.false_bit)

    return types.int64(types.uint64), generate


def _trailing_zeros(_context: Any, value: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.false_bit)

    return types.int64(types.uint64), generate


def _count_bits(_context: Any, value: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.uint64), generate


def _load_word(_context: Any, address: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.load(builder.inttoptr(arguments[0], ir.IntType(64).as_pointer()), align=1)

    return types.uint64(types.int64), generate


def _match_half(_context: Any, address: Any, first: Any, span: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        half, index = ir.VectorType(ir.IntType(8), _HALF), ir.IntType(32)
        loaded = builder.load(builder.inttoptr(arguments[0], half.as_pointer()), align=1)
        zeros, lane_zero = ir.Constant(half, None), ir.Constant(ir.VectorType(index, _HALF), None)
        firsts, spans = (
            builder.shuffle_vector(builder.insert_element(zeros, byte, index(0)), zeros, lane_zero)
            for byte in arguments[1:]
        )
        within = builder.icmp_unsigned("<=", builder.sub(loaded, firsts), spans)
        bits = builder.zext(builder.bitcast(within, ir.IntType(_HALF)), ir.IntType(64))
        # An empty instruction keeps LLVM from joining the halves again.
        return builder.asm(ir.FunctionType(bits.type, [bits.type]), "", "=r,0", [bits], False)

    return types.uint64(types.int64, types.uint8, types.uint8), generate


_word: Any = intrinsic(_load_word)
_matches: Any = intrinsic(_match_half)
trailing_zeros: Any = intrinsic(_trailing_zeros)
count_bits: Any = intrinsic(_count_bits)
stack_bytes: Any = intrinsic(_stack_bytes)
multiply_high: Any = intrinsic(_multiply_high)
leading_zeros: Any = intrinsic(_leading_zeros)


@inline
def at(text: Bytes, position: int) -> int:
    """`text[position]`, without the test for a negative index."""
    return np.int64(text[np.uint64(position)])  # type: ignore[return-value]


@inline
def word_at(text: Bytes, position: int) -> Any:
    """The eight bytes from `position` on, the first one lowest."""
    if np.uint64(position + 7) >= np.uint64(len(text)) or position < 0:
        raise IndexError("read outside a buffer")
    return _word(np.int64(text.ctypes.data) + position)


@inline
def within_at(text: Bytes, position: int, first: int, last: int) -> Any:
    """A bit for each of the BLOCK bytes from `position` on that lies from `first` to `last`."""
    if np.uint64(position + BLOCK - 1) >= np.uint64(len(text)) or position < 0:
        raise IndexError("read outside a buffer")
    address, low, span = (
        np.int64(text.ctypes.data) + position,
        np.uint8(first),
        np.uint8(last - first),
    )
    return _matches(address, low, span) | _matches(address + _HALF, low, span) << np.uint64(_HALF)


@inline
def matches_at(text: Bytes, position: int, byte: int) -> Any:
    return within_at(text, position, byte, byte)


@inline
def find_byte(text: Bytes, byte: int, start: int) -> int:
    """The position of the first `byte` from `start` on, or the length of `text`."""
    if not 0 <= start < len(text):
        return len(text)
    base = np.int64(text.ctypes.data)
    found = _memchr(base + start, np.int32(byte), len(text) - start)
    return int(found - base) if found else len(text)


@inline
def same_bytes(text: Bytes, start: int, other: Bytes) -> bool:
    """Whether `text` continues with `other` at `start`."""
    if not 0 <= start <= len(text) - len(other):
        return False
    base = np.int64(text.ctypes.data)
    return bool(_memcmp(base + start, np.int64(other.ctypes.data), len(other)) == 0)


@inline
def copy_bytes(text: Bytes, start: int, stop: int, out: Bytes, position: int) -> int:
    """Copy `text[start:stop]` into `out` at `position`; return where the copy ends."""
    if not (0 <= start <= stop <= len(text) and 0 <= position <= len(out) - (stop - start)):
        raise IndexError("copy outside a buffer")
    _memmove(np.int64(out.ctypes.data) + position, np.int64(text.ctypes.data) + start, stop - start)
    return position + stop - start
