"""Adding the check weight to HepMC text."""

import re

from cresval.formats.weights import CHECK_WEIGHT

_NAME = CHECK_WEIGHT.encode()
_WEIGHTS = re.compile(rb"\nW[ \t][^\r\n]*")
_CROSS_SECTIONS = re.compile(rb"\nA[ \t]+0[ \t]+GenCrossSection([^\r\n]*)")
_PARTICLES = re.compile(rb"\n[PV][ \t]")
_START = re.compile(rb"Asciiv3-START_EVENT_LISTING[^\r\n]*")
_NAMES_3 = re.compile(rb"^W[ \t]([^\r\n]*)", re.MULTILINE)
# A name may hold quotes and line breaks; see the dialect.
_NAMES_2 = re.compile(rb'\nN[ \t]+\d+((?:[ \t]*".*?"(?=[ \t]+"|[ \t\r]*\n))++)', re.DOTALL)
_RANDOM_STATES = 11  # the place of their number in HepMC2's event line


def _number(weight: float) -> bytes:
    return b"%.16e" % weight


def to_hepmc2_record(record: bytes, weight: float) -> bytes:
    line = record[: record.find(b"\n")].rstrip(b"\r")
    fields, rest = line.split(), record[len(line) :]
    place = _RANDOM_STATES + 1 + int(fields[_RANDOM_STATES])
    count = int(fields[place])
    fields[place] = b"%d" % (count + 1)
    if found := _NAMES_2.search(rest):
        before, names, after = rest[: found.start()], found[1], rest[found.end() :]
    else:
        before, names, after = b"", b"".join(b' "%d"' % column for column in range(count)), rest
    names_line = b'\nN %d%s "%s"' % (count + 1, names, _NAME)
    return b"".join([b" ".join([*fields, _number(weight)]), before, names_line, after])


def to_hepmc3_record(record: bytes, weight: float, nominal: int) -> bytes:
    def with_pair(line: re.Match[bytes]) -> bytes:
        """HepMC3 wants one cross section, or one for each weight. Two counts follow the first."""
        fields = line[1].split()
        if len(fields) <= 4:
            return line[0]
        pair = fields[2 + 2 * nominal :][:2] if nominal else fields[:2]
        return b" ".join([line[0].rstrip(), *pair])

    record = _WEIGHTS.sub(lambda line: line[0].rstrip() + b" " + _number(weight), record, 1)
    particles = _PARTICLES.search(record)
    head = particles.start() if particles else len(record)
    return _CROSS_SECTIONS.sub(with_pair, record[:head], 1) + record[head:]


def to_hepmc3_headers(text: bytes, count: int, *, are_named: bool) -> bytes:
    if not are_named:
        names = b"\\|".join([*(b"%d" % column for column in range(count)), _NAME])
        return _START.sub(lambda line: line[0] + b"\nW " + names, text)

    def with_name(line: re.Match[bytes]) -> bytes:
        has_bars = b"\\|" in line[1] or count == 1
        if has_bars and line[1].count(b"\\|") == count:  # Some writers end with a separator.
            return line[0] + _NAME
        return line[0] + (b"\\|" if has_bars else b" ") + _NAME

    return _NAMES_3.sub(with_name, text)
