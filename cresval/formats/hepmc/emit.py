"""Writing final states as minimal HepMC2, for programs that want a file."""

import numpy as np

from cresval.formats.batch import Particles
from cresval.formats.text.native import copy_bytes
from cresval.formats.text.numbers import MAX_FLOAT_BYTES, ROUND_TRIP_DIGITS, write_float, write_int
from cresval.formats.text.tokens import NEWLINE, SPACE, ascii_array
from cresval.numerics.arrays import Bytes, Floats, Ints
from cresval.numerics.jit import kernel

HEADER = b"HepMC::Version 2.06.09\nHepMC::IO_GenEvent-START_EVENT_LISTING\n"

_EVENT = ascii_array(b"E ")
_BEFORE_WEIGHT = ascii_array(b" -1 -1 -1 -1 0 -1 1 1 2 0 1 ")
_VERTEX = ascii_array(b'\nN 1 "Weight"\nU GEV MM\nV -1 0 0 0 0 0 2 ')
_BEAMS = ascii_array(
    b" 0\nP 1 2212 0 0 6500 6500 0 4 0 0 -1 0\nP 2 2212 0 0 -6500 6500 0 4 0 0 -1 0\n"
)
_PARTICLE = ascii_array(b"P ")
_FINAL = ascii_array(b" 0 1 0 0 0 0")


def hepmc2_records(
    particles: Particles, weights: Floats, numbers: Ints, digits: int = ROUND_TRIP_DIGITS
) -> memoryview:
    """The records as text, with momenta to `digits` digits and placeholder beams."""
    room = 256 * len(particles) + (48 + 4 * MAX_FLOAT_BYTES) * len(particles.pids)
    out = np.empty(room, np.uint8)
    arrays = particles.offsets, particles.pids, particles.momenta
    return out[: _emit(*arrays, np.ascontiguousarray(weights), numbers, digits, out)].data


@kernel
def _put(out: Bytes, end: int, text: Bytes) -> int:
    return copy_bytes(text, 0, len(text), out, end)


@kernel
def _emit(
    offsets: Ints,
    pids: Ints,
    momenta: Floats,
    weights: Floats,
    numbers: Ints,
    digits: int,
    out: Bytes,
) -> int:
    end = 0
    for record in range(len(weights)):
        first, last = offsets[record], offsets[record + 1]
        end = write_int(out, _put(out, end, _EVENT), numbers[record])
        end = write_float(out, _put(out, end, _BEFORE_WEIGHT), weights[record], ROUND_TRIP_DIGITS)
        end = write_int(out, _put(out, end, _VERTEX), last - first)
        end = _put(out, end, _BEAMS)
        for particle in range(first, last):
            end = write_int(out, _put(out, end, _PARTICLE), particle - first + 3)
            out[end] = SPACE
            end = write_int(out, end + 1, int(pids[particle]))
            for component in range(4):
                out[end] = SPACE
                end = write_float(out, end + 1, momenta[particle, component], digits)
            end = _put(out, end, _FINAL)
            out[end] = NEWLINE
            end += 1
    return end
