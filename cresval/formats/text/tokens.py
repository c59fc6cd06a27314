"""Moving through lines of text in kernels.

Every text ends with a newline and these helpers stop at one, so they need no length checks.
A position of -1 means that an earlier token was bad; the helpers pass it on.
"""

from typing import Any

import numpy as np

from cresval.formats.text.native import (
    BLOCK,
    at,
    count_bits,
    find_byte,
    matches_at,
    trailing_zeros,
    within_at,
    word_at,
)
from cresval.numerics.arrays import Bytes
from cresval.numerics.jit import inline, kernel

NEWLINE, SPACE, PLUS, MINUS, POINT, ZERO = b"\n +-.0"
INTEGER_TENS = np.array([10**k for k in range(19)])


def ascii_array(text: bytes) -> Bytes:
    """`text` as an array that kernels can compare with or copy."""
    return np.frombuffer(bytearray(text), np.uint8)


@inline
def is_digit(byte: int) -> bool:
    return ZERO <= byte <= ZERO + 9


@inline
def is_blank(byte: int) -> bool:
    return byte <= SPACE and (byte == SPACE or byte == 9 or byte == 13)


@inline
def skip_blanks(text: Bytes, position: int) -> int:
    while is_blank(at(text, position)):
        position += 1
    return position


@inline
def next_line(text: Bytes, position: int) -> int:
    if position + BLOCK <= len(text):
        newlines = matches_at(text, position, NEWLINE)
        if newlines:
            return int(position + trailing_zeros(newlines) + 1)
    return find_byte(text, NEWLINE, position) + 1


@inline
def skip_lines(text: Bytes, position: int, key: int, other_key: int) -> int:
    """The start of the next line that begins with neither key."""
    while position + BLOCK < len(text):
        keys = matches_at(text, position + 1, key) | matches_at(text, position + 1, other_key)
        others = matches_at(text, position, NEWLINE) & ~keys
        if others:
            return int(position + trailing_zeros(others) + 1)
        position += BLOCK
    return next_line(text, position)


@inline
def digits_of_word(text: Bytes, position: int) -> tuple[int, int]:
    """The value of the digits with which the eight bytes at `position` start, and their count."""
    digits = word_at(text, position) ^ np.uint64(0x3030303030303030)
    others = (digits | (digits + np.uint64(0x7676767676767676))) & np.uint64(0x8080808080808080)
    count = trailing_zeros(others) >> 3
    # Two shifts, since one of 64 bits is undefined.
    digits = digits << np.uint64(32 - 4 * count) << np.uint64(32 - 4 * count)
    return _value_of_digits(digits), count


@inline
def eight_digits(text: Bytes, position: int) -> int:
    """The value of eight bytes that are known to be digits."""
    return _value_of_digits(word_at(text, position) ^ np.uint64(0x3030303030303030))


@inline
def _value_of_digits(digits: Any) -> int:
    """From a word with one digit in each byte: join them in pairs, fours and then all."""
    digits = (digits * np.uint64(2561)) >> np.uint64(8) & np.uint64(0x00FF00FF00FF00FF)
    digits = (digits * np.uint64(6553601)) >> np.uint64(16) & np.uint64(0x0000FFFF0000FFFF)
    return int(np.int64((digits * np.uint64(42949672960001)) >> np.uint64(32)))


@inline
def append_digits(text: Bytes, position: int, value: int) -> tuple[int, int]:
    """`value` continued by the digits at `position`, modulo 2⁶⁴, and their end.

    Taking eight bytes at once avoids a mispredicted branch at the end of every number.
    """
    while position + 8 <= len(text):
        digits, count = digits_of_word(text, position)
        if count < 8:
            return value * INTEGER_TENS[np.uint64(count)] + digits, position + count
        # With a constant step the next load need not wait for this count.
        value, position = value * 10**8 + digits, position + 8
    while is_digit(at(text, position)):
        value = 10 * value + at(text, position) - ZERO
        position += 1
    return value, position


@inline
def skip_tokens(text: Bytes, position: int, count: int) -> int:
    """The end of the `count`th token from here, or -1 if the line has fewer."""
    if position < 0:
        return -1
    for _ in range(count):
        position = skip_blanks(text, position)
        if at(text, position) <= SPACE:
            return -1
        while at(text, position) > SPACE:
            position += 1
    return position


@inline
def skip_many_tokens(text: Bytes, position: int, count: int) -> int:
    """As `skip_tokens`, but a block at a time, for long tokens or several."""
    start, left, carry = position, count, np.uint64(0)
    while 0 <= start <= len(text) - BLOCK:
        gaps = within_at(text, start, 0, SPACE)
        ends = gaps & (~gaps << np.uint64(1) | carry)
        # A gap that is no space, such as the newline, is for the careful loop.
        others = gaps & ~matches_at(text, start, SPACE)
        ends &= others ^ (others - np.uint64(1))
        if count_bits(ends) >= left:
            for _ in range(left - 1):
                ends &= ends - np.uint64(1)
            return int(start + trailing_zeros(ends))
        if others:
            break
        start, left, carry = start + BLOCK, left - count_bits(ends), ~gaps >> np.uint64(63)
    return skip_tokens(text, position, count)


@inline
def read_digits(text: Bytes, position: int) -> tuple[int, int]:
    """A signed integer of up to 18 digits and its end, whatever follows it."""
    if position < 0:
        return 0, -1
    position = skip_blanks(text, position)
    negative = at(text, position) == MINUS
    position += negative | (at(text, position) == PLUS)
    first = position
    value = 0
    while is_digit(at(text, position)):
        value = 10 * value + at(text, position) - ZERO
        position += 1
    if not 0 < position - first <= 18:
        return 0, -1
    return (-value if negative else value), position


@inline
def read_int(text: Bytes, position: int) -> tuple[int, int]:
    """A token that is an integer, and its end."""
    value, position = read_digits(text, position)
    if position < 0 or at(text, position) > SPACE:
        return 0, -1
    return value, position


@kernel
def count_bytes(text: Bytes, first: int, second: int) -> tuple[int, int]:
    """The number of lines, and of places where the byte `second` follows `first`."""
    lines, pairs = 1, 0
    a, b = np.uint8(first), np.uint8(second)
    # Counting in bytes, 255 at a time at most, fills the vector registers best.
    for block in range(0, len(text) - 1, 128):
        block_lines, block_pairs = np.uint8(0), np.uint8(0)
        for offset in range(min(128, len(text) - 1 - block)):
            this, following = text[np.uint64(block + offset)], text[np.uint64(block + offset + 1)]
            block_lines = np.uint8(block_lines + np.uint8(this == np.uint8(NEWLINE)))
            block_pairs = np.uint8(block_pairs + np.uint8((this == a) & (following == b)))
        lines += int(block_lines)
        pairs += int(block_pairs)
    return lines, pairs
