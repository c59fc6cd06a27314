"""HepMC2 and HepMC3 text: weight names and event boundaries."""

import contextlib
import re
from collections.abc import Sequence
from itertools import islice

from cresval.formats.batch import Stated
from cresval.formats.hepmc import appending
from cresval.formats.hepmc.scanner import scan_hepmc
from cresval.formats.limits import MAX_RECORDS_PER_EVENT
from cresval.formats.marks import IN_HEPMC
from cresval.formats.source import are_equal_beams
from cresval.formats.text.dialect import Cut, Dialect, Layout, decode, rfind_all
from cresval.formats.text.scanner_output import Scan
from cresval.formats.text.tokens import ascii_array
from cresval.formats.weights import WeightNames
from cresval.numerics.arrays import Bytes

RECORD = re.compile(rb"^E[ \t][^\n]*", re.MULTILINE)
_NUMBER = re.compile(rb"\nE(?:[ \t]+([-+]?\d{0,18})(\s?)|$)")
_NAMES_OR_RECORD = re.compile(rb"\n([NE])[ \t]")
_MAX_KNOWN_LAYOUTS = 100
_WEIGHTS_3 = re.compile(rb"^W[^\n]*\n?", re.MULTILINE)
# A name ends at the quote before the next name or the end of the line, so it may hold either.
_QUOTED = re.compile(rb'[ \t]*"(.*?)"(?=[ \t]+"|[ \t\r]*(?:\n|\Z))', re.DOTALL)


_WEIGHT_ATTRIBUTE = re.compile(rb"\nA[ \t]+0[ \t]+(\S{0,80}?(?i:weight|wgt)\S{0,80})")


class _HepMC(Dialect):
    version: int
    record_mark = b"\nE"
    mark_line, has_event_numbers = IN_HEPMC, True

    def cut(self, text: bytearray, long_number: int | None) -> Cut:
        lines = (_NUMBER.match(text, at) for at in rfind_all(text, b"\nE", len(text)))
        starts = filter(None, lines)
        last = next(starts, None)
        if last is None:
            return Cut(0)
        later, number = last, last[1] or b""
        if last[2] and number == str(long_number).encode():
            earlier = next(starts, None)
            return Cut(last.start() + 1 if earlier else 0, long_number)
        count = 0
        for earlier in islice(starts, MAX_RECORDS_PER_EVENT + 1):
            written = earlier[1] or b""
            # The text may stop in the middle of the last number.
            same = written == number if later[2] else written.startswith(number)
            if not same or text.find(b"\nHepMC::", earlier.start(), later.start()) >= 0:
                return Cut(later.start() + 1)
            later, number = earlier, written
            count += 1
        if count > MAX_RECORDS_PER_EVENT and number.lstrip(b"+-"):
            return Cut(last.start() + 1, int(number))
        return Cut(0)

    def scan(
        self, text: Bytes, start: int, layout: Layout, detail: int, scan: Scan
    ) -> tuple[int, int, int]:
        names, line = layout.names, ascii_array(layout.line)
        nominal = names.names.index(self.chosen) if self.chosen in names.names else names.nominal
        return scan_hepmc(text, start, self.version, line, len(names.names), nominal, detail, scan)

    def stale_weights(self, text: bytes) -> set[str]:
        return {f"the attribute {decode(name)}" for name in _WEIGHT_ATTRIBUTE.findall(text)}

    def equal_beams(self, head: bytearray) -> bool | None:
        return are_equal_beams(first_beams(head, self.version))

    def headers_in(self, text: bytearray) -> list[Stated | None]:
        return [None] * text.count(b"-START_EVENT_LISTING")


def first_beams(text: bytearray, version: int) -> list[tuple[int, float]]:
    """The PDG id and the energy in GeV of the first record's particles of status 4."""
    starts = [found.start() for found in islice(RECORD.finditer(text), 2)] + [len(text)] * 2
    lines = [line.split() for line in text[starts[0] : starts[1]].splitlines()]
    unit = 1e-3 if any(row[:2] == [b"U", b"MEV"] for row in lines) else 1.0
    rows = (row[version:] for row in lines if row[:1] == [b"P"])
    try:
        return [(int(row[0]), unit * float(row[4])) for row in rows if row[6:7] == [b"4"]]
    except ValueError:
        return []


def _numbers(fields: Sequence[bytes | bytearray]) -> list[float]:
    """Nothing if one is malformed, which the scanner reports."""
    with contextlib.suppress(ValueError):
        return [float(field) for field in fields]
    return []


def _numbered(values: Sequence[bytes | bytearray]) -> WeightNames:
    return WeightNames.of([str(column) for column in range(len(values))], values=_numbers(values))


class HepMC2(_HepMC):
    name = "HepMC2"
    version = 2
    footer = b"HepMC::IO_GenEvent-END_EVENT_LISTING\n"
    other_formats = re.compile(rb"^(HepMC::Asciiv3-START|<LesHouchesEvents)", re.MULTILINE)

    def __init__(self, head: bytearray) -> None:
        first = RECORD.search(head)
        self.has_records = bool(first)
        self._known_layouts: dict[bytes, Layout] = {}
        self.layout = self.layout_at(head, first.start())[0] if first else Layout(_numbered(()))

    def layout_at(self, text: bytearray, position: int) -> tuple[Layout, int]:
        line_end = text.find(b"\n", position) % (len(text) + 1)
        found = _NAMES_OR_RECORD.search(text, line_end)
        if found and found[1] == b"N":
            first_line = bytes(text[found.start() + 1 : text.find(b"\n", found.end()) + 1])
            if known := self._known_layouts.get(first_line):
                return known, position
        fields = text[position:line_end].split()
        random_states = int(fields[11]) if fields[11:] and fields[11][:18].isdigit() else 0
        values = fields[13 + random_states :]
        if not (found and found[1] == b"N"):
            return Layout(_numbered(values)), position
        end = found.end()
        while end < len(text) and text[end] not in b'"\n':
            end += 1
        names = []
        while quoted := _QUOTED.match(text, end):
            names.append(decode(quoted[1]).replace("\r\n", "\n"))
            end = quoted.end()
        line = bytes(text[found.start() + 1 : text.find(b"\n", end) + 1])
        layout = Layout(WeightNames.of(names, values=_numbers(values)), line)
        # Herwig's names go back and forth between a few lines.
        if len(self._known_layouts) < _MAX_KNOWN_LAYOUTS:
            self._known_layouts[line] = layout
        return layout, position

    def with_check_weight(self, record: bytes, weight: float) -> bytes:
        return appending.to_hepmc2_record(record, weight)

    def declaring_check_weight(self, text: bytes) -> bytes:
        return text

    def ends_whole(self, text: bytearray) -> bool:
        fields = text[text.rfind(b"\n") + 1 :].split()
        if fields[:1] != [b"P"]:
            return True
        return len(fields) > 12 and fields[12] == b"%d" % ((len(fields) - 13) / 2)


class HepMC3(_HepMC):
    name = "HepMC3"
    version = 3
    footer = b"HepMC::Asciiv3-END_EVENT_LISTING\n"
    other_formats = re.compile(rb"^(HepMC::IO_GenEvent-START|<LesHouchesEvents)", re.MULTILINE)

    def __init__(self, head: bytearray) -> None:
        first = RECORD.search(head)
        self.has_records = bool(first)
        start = first.start() if first else len(head)
        second = RECORD.search(head, start + 1)
        values = _WEIGHTS_3.search(head, start, second.start() if second else len(head))
        fields = values[0].split()[1:] if values else []
        self._count, self._first_values = len(fields), _numbers(fields)
        names = list(_WEIGHTS_3.finditer(head, 0, start))
        unnamed = Layout(_numbered(fields))
        self.layout = self._named(bytes(names[-1][0])) if names else unnamed

    def _named(self, line: bytes) -> Layout:
        """HepMC3 writes line breaks as `\\|` and separates names by them; some use spaces."""
        text = decode(line[1:]).rstrip("\r\n").removeprefix(" ")
        text = re.sub(r"\\(.)", lambda found: "\n" if found[1] == "|" else found[1], text)
        exact = text.split("\n")
        readings = (exact, [name for name in exact if name.strip()], text.split())
        names = next((names for names in readings if len(names) == self._count), exact)
        return Layout(WeightNames.of(names, values=self._first_values), line)

    def layout_at(self, text: bytearray, position: int) -> tuple[Layout, int]:
        end = text.find(b"\n", position) + 1
        return self._named(bytes(text[position:end])), position

    def layout_after(self, text: bytearray, layout: Layout) -> Layout:
        # Looking for one rare byte first is ten times as fast.
        header = text.rfind(b"::Asciiv3-START") if b":" in text else -1
        if header < 0:
            return layout
        record = RECORD.search(text, header)
        names = _WEIGHTS_3.search(text, header, record.start() if record else len(text))
        return self._named(bytes(names[0])) if names else layout

    def with_check_weight(self, record: bytes, weight: float) -> bytes:
        return appending.to_hepmc3_record(record, weight, self.layout.names.nominal)

    def declaring_check_weight(self, text: bytes) -> bytes:
        return appending.to_hepmc3_headers(text, self._count, are_named=bool(self.layout.line))

    def ends_whole(self, text: bytearray) -> bool:
        return True  # The scanner reads a particle's last field.
