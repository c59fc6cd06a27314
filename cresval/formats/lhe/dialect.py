"""Les Houches event text: the run information, weight names and event boundaries."""

import math
import re
from dataclasses import dataclass

import numpy as np

from cresval.arrays import Bytes, offsets_of
from cresval.formats.batch import Stated
from cresval.formats.lhe.scanner import scan_lhe
from cresval.formats.text.dialect import Cut, Dialect, Layout, decode, rfind_all
from cresval.formats.text.scanner_output import Scan
from cresval.formats.text.tokens import ascii_array
from cresval.formats.weights import WeightNames

_INIT = re.compile(rb"^[ \t]*<init(?:\s[^<>]{0,1000})?>", re.MULTILINE)
_FIELD = re.compile(rb"\s*([^\s<]+)")
_EVENT = re.compile(rb"<event(group)?[\s>]")
_ATTRIBUTE = rb"""\s(?:[^<>]{0,1000}?\s)?%s\s*=\s*(["'])([^<]{0,1000}?)\1[^<>]{0,1000}>"""
_WGT = re.compile(rb"<wgt" + _ATTRIBUTE % b"id")
_DECLARED = re.compile(rb"<weight" + _ATTRIBUTE % b"id" + rb"([^<]{0,200})")
_WEIGHT_INFO = re.compile(rb"<weightinfo" + _ATTRIBUTE % b"name")
_COMMENT = re.compile(rb"<!--.*?(-->|\Z)", re.DOTALL)
_POSITIONAL = re.compile(rb"<weights(?:\s[^<>]{0,1000})?>([^<]*)")


@dataclass(frozen=True)
class RunInfo:
    """An <init> block, with the positions of the fields that writing back may change."""

    strategy: int  # IDWTUP
    strategy_span: tuple[int, int]
    cross_sections: list[float]  # XSECUP
    cross_section_spans: list[tuple[int, int]]
    errors: list[float]  # XERRUP

    @property
    def stated(self) -> Stated | None:
        """POWHEG writes −1 where it does not know the cross section."""
        if all(value == -1 for value in self.cross_sections):
            return None
        return sum(self.cross_sections), math.hypot(*self.errors)


def run_infos(text: bytearray) -> list[RunInfo]:
    """The well-formed <init> blocks in `text`; a header may quote other things by that name."""
    infos = (_run_info(text, tag.end()) for tag in _INIT.finditer(text)) if b"<init" in text else ()
    return [info for info in infos if info]


def _run_info(text: bytearray, position: int) -> RunInfo | None:
    fields: list[re.Match[bytes]] = []
    wanted = 10
    try:
        while len(fields) < wanted and (field := _FIELD.match(text, position)):
            fields.append(field)
            position = field.end()
            if len(fields) == 10:
                wanted += 4 * abs(int(field[1]))
        values = [float(field[1].lower().replace(b"d", b"e")) for field in fields]
        if len(fields) < wanted:
            return None
        spans = [field.span(1) for field in fields]
        return RunInfo(int(fields[8][1]), spans[8], values[10::4], spans[10::4], values[11::4])
    except ValueError:
        return None


def edit_run_infos(text: bytearray, strategy: int | None, cross_section: float | None) -> None:
    """Set IDWTUP, and a total XSECUP, in every <init> block of `text`."""
    for info in reversed(run_infos(text)):
        if cross_section is not None:
            for process, (start, stop) in reversed(list(enumerate(info.cross_section_spans))):
                text[start:stop] = b"%.16e" % (0 if process else cross_section)
        if strategy is not None:
            text[slice(*info.strategy_span)] = b"%d" % strategy


class LHE(Dialect):
    name = "LHE"
    footer = b"</LesHouchesEvents>\n"
    record_mark = b"<e"
    other_formats = re.compile(rb"^HepMC::\w+-START_EVENT_LISTING", re.MULTILINE)

    def __init__(self, head: bytearray, run_info: RunInfo) -> None:
        self.run_info = run_info
        first = _EVENT.search(head, run_info.strategy_span[1])
        self.has_records = bool(first)
        start = first.start() if first else len(head)
        record = _COMMENT.sub(b"", head[start : head.find(b"</event", start) % (len(head) + 1)])
        ids = [bytes(tag[2]) for tag in _WGT.finditer(record)]
        self._ids = ascii_array(b"".join(ids))
        self._id_ends = offsets_of(np.array([len(name) for name in ids], np.int64))
        declared = {decode(tag[2]): decode(tag[3]) for tag in _DECLARED.finditer(head, 0, start)}
        names = [decode(name) for name in ids]
        positional = _POSITIONAL.search(record)
        self.ignores_positional = bool(positional and ids)
        if positional and not ids:
            count = len(positional[1].split())
            infos = [decode(tag[2]) for tag in _WEIGHT_INFO.finditer(head, 0, start)]
            numbered = [f"weight_{column + 1}" for column in range(count)]
            names = next(n for n in (list(declared), infos, numbered) if len(n) == count)
        # MadGraph's ids are numbers; the scales are in the header's text about them.
        self.descriptions = {name.strip(): text.strip() for name, text in declared.items()}
        self.layout = Layout(WeightNames.of(["Weight", *names], nominal=0))

    def cut(self, text: bytearray, long_number: int | None) -> Cut:
        # Cutting right after a closing tag never splits a header, whatever that quotes.
        # Looking for one rare byte first is ten times as fast.
        group = text.rfind(b"<eventgroup") if b"u" in text else -1
        open_group = group >= 0 and text.find(b"</eventgroup>", group) < 0
        for tag in rfind_all(text, b"</event", group if open_group else len(text)):
            line_end = text.find(b"\n", tag) + 1
            if not line_end or _EVENT.search(text, tag, line_end):
                continue
            opened = text.rfind(b"<eventgroup", 0, tag) if group >= 0 else -1
            in_group = opened >= 0 and text.find(b"</eventgroup>", opened, line_end) < 0
            comment = text.rfind(b"<!--", 0, tag) if b"!" in text else -1
            if not in_group and (comment < 0 or text.find(b"-->", comment, tag) >= 0):
                return Cut(line_end)
        return Cut(0)

    def scan(
        self, text: Bytes, start: int, layout: Layout, detail: int, scan: Scan
    ) -> tuple[int, int, int]:
        count = len(layout.names.names)
        return scan_lhe(text, start, count, self._ids, self._id_ends, detail, scan)

    def headers_in(self, text: bytearray) -> list[Stated | None]:
        return [info.stated for info in run_infos(text)]

    def ends_whole(self, text: bytearray) -> bool:
        last = text[text.rfind(b"\n") + 1 :].strip()
        return not (last.startswith(b"<e") and b">" not in last)
