"""Decimal text to the nearest double and back, in kernels."""

import math
from typing import Any

import numpy as np

from cresval.formats.text.native import (
    BLOCK,
    at,
    leading_zeros,
    matches_at,
    multiply_high,
    stack_bytes,
    strtod,
    trailing_zeros,
    within_at,
)
from cresval.formats.text.tokens import (
    INTEGER_TENS,
    MINUS,
    PLUS,
    POINT,
    SPACE,
    ZERO,
    append_digits,
    digits_of_word,
    eight_digits,
    is_digit,
    skip_blanks,
)
from cresval.numerics.arrays import Bytes
from cresval.numerics.jit import inline, kernel

ROUND_TRIP_DIGITS = 17
MAX_FLOAT_BYTES = 24

_LOWER_E, _UPPER_E, _LOWER_D, _TAG, _QUOTE, _APOSTROPHE = b"eEd<\"'"
_ONE, _TWO, _THREE, _FOUR = np.arange(1, 5, dtype=np.uint64)
_RANGE = 345
_FULL_PRECISION_BYTES = 22
_DIGIT_PLACES = np.uint64(sum(1 << place for place in (0, *range(2, 18), 20, 21)))


def _powers_of_ten() -> tuple[list[int], list[int]]:
    """10^k as mantissa · 2^exponent, the mantissa cut to 64 bits."""
    mantissas, exponents = [], []
    for k in range(-_RANGE, _RANGE + 1):
        scaled = (10**k << 2000) if k >= 0 else (1 << 2000) // 10**-k
        surplus = scaled.bit_length() - 64
        mantissas.append(scaled >> surplus)
        exponents.append(surplus - 2000)
    return mantissas, exponents


_MANTISSAS, _EXPONENTS = (np.array(v, t) for v, t in zip(_powers_of_ten(), "Qq", strict=True))
_EXACT_TENS = np.array([float(10**k) for k in range(23)])
_TWOS = np.ldexp(1.0, np.arange(-1000, 1000))


@inline
def read_float(text: Bytes, position: int) -> tuple[float, int]:
    """The nearest double to the next token, and its end; -1 if it is not a number."""
    if position < 0:
        return 0.0, -1
    position = skip_blanks(text, position)
    negative = at(text, position) == MINUS
    position += negative | (at(text, position) == PLUS)
    value = _read_full_precision(text, position)
    if value >= 0:
        return (-value if negative else value), position + _FULL_PRECISION_BYTES
    first = position
    mantissa, position = append_digits(text, position, 0)
    digits = position - first
    exponent = 0
    if at(text, position) == POINT:
        mantissa, position = append_digits(text, position + 1, mantissa)
        exponent = first + digits + 1 - position
        digits -= exponent
    last = position
    if at(text, position) > SPACE:
        written, position = _read_exponent(text, position)
        exponent += written
    if digits == 0 or position < 0:
        return 0.0, -1
    # Both factors are exact doubles here, so one operation rounds correctly.
    if digits <= 18 and mantissa <= 2**53 and -22 <= exponent <= 0:
        value = mantissa / _EXACT_TENS[-exponent]
    else:
        value = _nearest_double(text, first, last, digits, mantissa, exponent)
    return (-value if negative else value), position


@inline
def _read_full_precision(text: Bytes, start: int) -> float:
    """A number like `1.2345678901234567e+01`, as the HepMC library writes all; else −1."""
    if start + BLOCK > len(text) or at(text, start + 18) != _LOWER_E:
        return -1.0
    sign, end = at(text, start + 19), start + _FULL_PRECISION_BYTES
    has_digits = within_at(text, start, ZERO, ZERO + 9) & _DIGIT_PLACES == _DIGIT_PLACES
    has_marks = (at(text, start + 1) == POINT) & ((sign == PLUS) | (sign == MINUS))
    if not (has_digits & has_marks & (at(text, end) <= SPACE)):
        return -1.0
    mantissa = (at(text, start) - ZERO) * 10**16
    mantissa += eight_digits(text, start + 2) * 10**8 + eight_digits(text, start + 10)
    exponent = 10 * (at(text, end - 2) - ZERO) + at(text, end - 1) - ZERO
    return _scaled(np.uint64(mantissa), (-exponent if sign == MINUS else exponent) - 16)


@inline
def skip_plain_numbers(text: Bytes, position: int, count: int) -> int:
    """The end of the next `count` numbers, checked but not converted, or -1 to ask `read_float`.

    Plain is `-12.5e+03` between spaces, with less if need be and an exponent below 10.
    """
    while 0 <= position <= len(text) - BLOCK:
        ends = _ends_of_plain_numbers(text, position)
        if not ends:
            break
        start = position
        while ends:
            position = start + int(trailing_zeros(ends))
            count -= 1
            if count == 0:
                return position
            ends &= ends - _ONE
    return -1


@inline
def _ends_of_plain_numbers(text: Bytes, position: int) -> Any:
    """A bit for each end in the block that starts with a space, up to the first other token.

    One cursor bit per token moves through all tokens at once. Adding the mask of digits
    carries a cursor to the end of its run of digits.
    """
    spaces, digits = matches_at(text, position, SPACE), within_at(text, position, ZERO, ZERO + 9)
    plus, minus = matches_at(text, position, PLUS), matches_at(text, position, MINUS)
    cursors = ~spaces & (spaces << _ONE)
    cursors += cursors & (plus | minus)
    other = (~spaces & _ONE) | (cursors & ~digits)
    cursors = (cursors + digits) & ~digits
    cursors += cursors & matches_at(text, position, POINT)
    cursors = (cursors + digits) & ~digits
    letters = matches_at(text, position, _LOWER_E) | matches_at(text, position, _UPPER_E)
    small = (minus >> _ONE) | ((plus >> _ONE) & (matches_at(text, position, ZERO) >> _TWO))
    exponents = cursors & letters & small & (digits >> _TWO) & (digits >> _THREE)
    cursors = (cursors ^ exponents) | (exponents << _FOUR)
    other |= cursors & ~spaces
    return cursors & ~other & (other - _ONE)


@inline
def _is_markup(byte: int) -> bool:
    return byte == _TAG or byte == _QUOTE or byte == _APOSTROPHE


@inline
def _read_exponent(text: Bytes, position: int) -> tuple[int, int]:
    byte = at(text, position)
    if _is_markup(byte):
        return 0, position
    if byte | 32 == _LOWER_E or byte | 32 == _LOWER_D:
        position += 1
    elif byte != PLUS and byte != MINUS:  # Fortran drops the letter: 1.0-100
        return 0, -1
    negative = at(text, position) == MINUS
    position += negative | (at(text, position) == PLUS)
    first = position
    value = 0
    while is_digit(at(text, position)):
        value = min(10 * value + at(text, position) - ZERO, 10**9)
        position += 1
    if position == first or (at(text, position) > SPACE and not _is_markup(at(text, position))):
        return 0, -1
    return (-value if negative else value), position


@kernel
def _nearest_double(
    text: Bytes, first: int, last: int, digits: int, mantissa: int, exponent: int
) -> float:
    """The digits in `text[first:last]` times 10^exponent; `mantissa` has them if they are few."""
    leading, power = np.uint64(mantissa), exponent
    if digits > 19:
        leading, taken = _leading_digits(text, first, last)
        power += digits - taken
    value = _scaled(leading, power)
    return value if value >= 0 else _ask_libc(text, first, last, exponent)


@inline
def _scaled(leading: Any, power: int) -> float:
    """The nearest double to `leading` · 10^power, or −1 if one product cannot tell."""
    if leading == 0:
        return 0.0
    if not -280 <= power <= 260:
        return -1.0
    shift, row = leading_zeros(leading), np.uint64(power + _RANGE)
    product = multiply_high(leading << np.uint64(shift), _MANTISSAS[row])
    spare_bits = 11 - leading_zeros(product)
    half = np.uint64(1 << (spare_bits - 1))
    spare = product & (half + half - _ONE)
    # Cut digits and table bits make the product too small, by less than 20. The difference wraps
    # around, since a test of which side it is on would be mispredicted every other time.
    if half - spare <= np.uint64(20):
        return -1.0
    rounded = np.int64(((product >> np.uint64(spare_bits - 1)) + _ONE) >> _ONE)
    return float(rounded * _TWOS[np.uint64(1000 + _EXPONENTS[row] + 64 - shift + spare_bits)])


@inline
def _leading_digits(text: Bytes, position: int, last: int) -> tuple[Any, int]:
    """The first 19 significant digits, and how many digits it took to get them."""
    leading, taken = np.uint64(0), 0
    while position < last and leading < np.uint64(10**18):
        if at(text, position) == POINT:
            position += 1
            continue
        digits, count = at(text, position) - ZERO, 1
        if leading < np.uint64(10**10) and position + 8 <= last:
            digits, count = digits_of_word(text, position)
        leading = leading * np.uint64(INTEGER_TENS[count]) + np.uint64(digits)
        position, taken = position + count, taken + count
    return leading, taken


@kernel
def _ask_libc(text: Bytes, first: int, last: int, exponent: int) -> float:
    """The rare hard cases. Without a decimal point, strtod is the same in every locale."""
    spelled = stack_bytes()
    spelled[0] = ZERO
    length = 1
    for position in range(first, last):
        byte = at(text, position)
        if byte == POINT or (byte == ZERO and length == 1):
            continue
        if length < 800:
            spelled[length] = byte
            length += 1
        else:
            # No double has so many digits; further ones only break a tie.
            exponent += 1
            if byte != ZERO:
                spelled[length - 1] = ZERO + 1
    spelled[length] = _LOWER_E
    spelled[write_int(spelled, length + 1, exponent)] = 0
    return float(strtod(np.int64(spelled.ctypes.data), 0))


@inline
def _write_digits(out: Bytes, position: int, value: int, count: int) -> int:
    rest = np.uint64(value)
    for place in range(position + count - 1, position - 1, -1):
        out[np.uint64(place)] = np.uint64(ZERO) + rest % np.uint64(10)
        rest //= np.uint64(10)
    return position + count


@kernel
def write_int(out: Bytes, position: int, value: int) -> int:
    if value < 0:
        out[position] = MINUS
        position += 1
    count = 1
    while count < 19 and abs(value) >= INTEGER_TENS[count]:
        count += 1
    return _write_digits(out, position, abs(value), count)


@kernel
def write_float(out: Bytes, position: int, value: float, digits: int) -> int:
    """Write a finite `value` like `%e` with `digits` significant digits; return the end.

    The last of 17 digits may be off by one; the text still reads back as `value`.
    """
    if value < 0:
        out[position] = MINUS
        position += 1
    scaled, exponent = 0, 0
    if value != 0:
        fraction, twos = math.frexp(abs(value))
        mantissa = np.uint64(np.int64(fraction * 2.0**53)) << np.uint64(11)
        exponent = ((twos - 1) * 78913 >> 18) - 1  # floor(log10), or up to two less
        scaled = INTEGER_TENS[digits]
        while scaled >= INTEGER_TENS[digits]:
            exponent += 1
            index = digits - 1 - exponent + _RANGE
            halves = multiply_high(mantissa, _MANTISSAS[index]) >> np.uint64(
                -(twos + _EXPONENTS[index]) - 1
            )
            scaled = (int(np.int64(halves)) + 1) >> 1
    end = _write_digits(out, position + 1, scaled, digits)
    out[position] = out[position + 1]
    out[position + 1] = POINT
    out[end] = _LOWER_E
    out[end + 1] = MINUS if exponent < 0 else PLUS
    return _write_digits(out, end + 2, abs(exponent), 3 if abs(exponent) > 99 else 2)
