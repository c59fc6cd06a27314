"""Records as the HepMC text that Rivet reads. Each has the weight 1, whatever it had."""

import re

import numpy as np

from cresval.formats.batch import Listing, Particles
from cresval.rivet.beams import Beams
from cresval.rivet.emit import hepmc3_records

_HEADERS = {
    "HepMC2": b"HepMC::Version 2.06.09\nHepMC::IO_GenEvent-START_EVENT_LISTING\n",
    "HepMC3": b"HepMC::Version 3.02.05\nHepMC::Asciiv3-START_EVENT_LISTING\nW Weight\n",
}
_FOOTERS = {
    "HepMC2": b"HepMC::IO_GenEvent-END_EVENT_LISTING\n",
    "HepMC3": b"HepMC::Asciiv3-END_EVENT_LISTING\n",
}
# Lines with weights or cross sections, which go by weight; and those that only our reader skips.
_UNWANTED = {
    "HepMC2": re.compile(rb"\n(?![EUVPHF] )[^\n]*"),
    "HepMC3": re.compile(rb"\n(?:(?![EUVPA] )|A 0 GenCrossSection)[^\n]*"),
}
_LOOSE_SPACE = re.compile(rb"[ \t]+")
_EVENT_LINE = re.compile(rb"\nE [^\n]*")


def is_passed_as_written(particles: Particles, beams: Beams) -> bool:
    """Only a HepMC file's own text has the positions of vertices, and attributes."""
    listing = particles.listing
    return beams.are_in_records and listing is not None and listing.format_name in _HEADERS


def hepmc_text(particles: Particles, beams: Beams, start: int, stop: int) -> bytes:
    """A whole file with the records from `start` to before `stop`."""
    if particles.listing and is_passed_as_written(particles, beams):
        return _as_written(particles.listing, start, stop)
    records = hepmc3_records(particles, beams, start, stop)
    return b"".join([_HEADERS["HepMC3"], records, _FOOTERS["HepMC3"]])


def beams_only(beams: Beams) -> bytes:
    """A file with one empty record, from which Rivet takes the beams."""
    nothing = Particles(
        np.zeros(2, np.int64), np.empty(0, np.int32), np.empty((0, 4)), np.empty(0, np.uint8)
    )
    return hepmc_text(nothing, beams, 0, 1)


def _as_written(listing: Listing, start: int, stop: int) -> bytes:
    name = listing.format_name
    first, last = listing.spans[start, 0], listing.spans[stop - 1, 1]
    text = b"\n" + memoryview(listing.text)[first:last]
    if b"\t" in text or b"\r" in text:
        text = _LOOSE_SPACE.sub(b" ", text.replace(b"\r", b""))
    with_weight = _hepmc2_event_line if name == "HepMC2" else _hepmc3_event_line
    text = _EVENT_LINE.sub(with_weight, _UNWANTED[name].sub(b"", text))
    return b"".join([_HEADERS[name].rstrip(), text, b"\n", _FOOTERS[name]])


def _hepmc2_event_line(line: re.Match[bytes]) -> bytes:
    """The random states and the weights follow the first eleven fields."""
    return b"\n" + b" ".join(line[0].split()[:11]) + b' 0 1 1\nN 1 "Weight"'


def _hepmc3_event_line(line: re.Match[bytes]) -> bytes:
    return line[0] + b"\nW 1"
