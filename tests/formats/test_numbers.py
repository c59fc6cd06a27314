import math
import random
import struct
from decimal import Decimal, localcontext

import numpy as np
import pytest

from cresval.formats.text.numbers import read_float, skip_plain_numbers, write_float
from cresval.formats.text.tokens import ascii_array, skip_many_tokens, skip_tokens


def parsed(text, padding=" 1" * 40 + "\n"):
    return read_float(ascii_array((text + padding).encode()), 0)


def random_doubles(count):
    rng = random.Random(1)
    doubles = (struct.unpack("d", rng.randbytes(8))[0] for _ in range(count))
    return [value for value in doubles if math.isfinite(value)]


def spellings():
    rng = random.Random(2)
    for value in random_doubles(8000):
        yield f"{value:.{rng.choice([0, 3, 8, 14, 15, 16, 17, 18, 19, 22, 40])}e}"
    for _ in range(20000):
        digits = "".join(rng.choices("0123456789", k=rng.randint(1, 26)))
        point = rng.randint(0, len(digits))
        exponent = rng.choice(["", f"e{rng.randint(-30, 30)}", f"E{rng.randint(-340, 320):+04d}"])
        yield f"{rng.choice(['', '+', '-'])}{digits[:point]}.{digits[point:]}{exponent}"
    for _ in range(4000):  # as the HepMC library writes them, and ties among those
        yield f"{rng.uniform(-1, 1) * 10 ** rng.randint(-99, 99):.16e}"
        yield f"{Decimal(2**53 + 1 + 2 * rng.randrange(10**15)):.16e}"
    with localcontext(prec=1200):
        for value in [*random_doubles(500), 0.0, 5e-324, 2.0**53, 1.0]:
            tie = (Decimal(value) + Decimal(math.nextafter(value, 0 if value else 1))) / 2
            yield from (f"{near:e}" for near in (tie, tie.next_plus(), tie.next_minus()))


def test_parsed_numbers_are_pythons():
    for i, text in enumerate(spellings()):
        value, end = parsed(text, "\n") if i % 5 == 0 else parsed(text)
        assert (struct.pack("d", value), end) == (struct.pack("d", float(text)), len(text)), text


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1.0D+03", 1e3),
        ("+1e3", 1e3),
        (".5", 0.5),
        ("1.", 1.0),
        ("-0.0", -0.0),
        ("1.5-100", 1.5e-100),
    ],
)
def test_generators_spellings(text, value):
    assert repr(parsed(text)[0]) == repr(value)


@pytest.mark.parametrize(
    "text",
    [
        "nan",
        "inf",
        "-",
        ".",
        "e5",
        "1e",
        "1e+",
        "1.2.3",
        "1,5",
        "0x10",
        "1.2345678901234567e+01x",
        "1.23456789012345x7e+01",
    ],
)
def test_what_is_no_number(text):
    assert parsed(text)[1] == -1


def test_only_finite_numbers_are_skipped_unread():
    rng, skipped = random.Random(3), 0
    for _ in range(30000):
        values = [rng.choice([-1, 1]) * 10 ** rng.uniform(-12, 9) for _ in range(5)]
        form = rng.choice([".16e", "+.10E", ".7f", ".3e", ".22e"])
        clean = line = "".join(" " * rng.randint(1, 3) + format(value, form) for value in values)
        for _ in range(rng.randrange(3)):
            at = rng.randrange(len(line))
            wrong = rng.choice([*"+-.eE 9\n\t", "", "nan", "e+400"])
            line = line[:at] + wrong + line[at + rng.randrange(2) :]
        text = f"{line} 4\n{'P 1 ' * 20}\n"
        end = skip_plain_numbers(ascii_array(text.encode()), 0, 5)
        assert end >= 0 or line != clean, line
        if end >= 0:
            skipped += 1
            assert text[end] == " "
            assert [math.isfinite(float(word)) for word in text[:end].split(" ") if word] == [
                True
            ] * 5
            assert "\n" not in text[:end]
    assert 10000 < skipped < 20000


def test_written_numbers_read_back():
    out = np.zeros(32, np.uint8)
    tens = [math.nextafter(float(f"1e{k}"), to) for k in range(-320, 308) for to in (0, math.inf)]
    for value in [*random_doubles(30000), *tens, 0.0, 1.0, 5e-324, 1.7976931348623157e308]:
        end = write_float(out, 0, value, 17)
        assert end <= 24
        assert float(out[:end].tobytes()) == value


def test_tokens_are_skipped_alike_by_blocks_and_by_bytes():
    rng = random.Random(4)
    for _ in range(5000):
        gaps = rng.choices([" ", "  ", "\t", "\r\n", "\n"], [30, 3, 1, 1, 1], k=12)
        line = "".join(gap + "x" * rng.choice([1, 2, 22, 23, 63, 70]) for gap in gaps)
        text = ascii_array(f"{line}\n".encode())
        start, count = rng.randrange(-1, 30), rng.randint(1, 6)
        assert skip_many_tokens(text, start, count) == skip_tokens(text, start, count), line
