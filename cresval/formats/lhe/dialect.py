"""Les Houches event text: weight names and event boundaries."""

import re

import numpy as np

from cresval.arrays import Bytes, offsets_of
from cresval.formats.batch import Stated
from cresval.formats.lhe.run_info import RunInfo, run_infos
from cresval.formats.lhe.scanner import scan_lhe
from cresval.formats.text.dialect import Cut, Dialect, Layout, decode, rfind_all
from cresval.formats.text.scanner_output import Scan
from cresval.formats.text.tokens import ascii_array
from cresval.formats.weights import WeightNames

_EVENT = re.compile(rb"<event(group)?[\s>]")
_ATTRIBUTE = rb"""\s(?:[^<>]{0,1000}?\s)?%s\s*=\s*(["'])([^<]{0,1000}?)\1[^<>]{0,1000}>"""
_WGT = re.compile(rb"<wgt" + _ATTRIBUTE % b"id")
_DECLARED = re.compile(rb"<weight" + _ATTRIBUTE % b"id" + rb"([^<]{0,200})")
_WEIGHT_INFO = re.compile(rb"<weightinfo" + _ATTRIBUTE % b"name")
_COMMENT = re.compile(rb"<!--.*?(-->|\Z)", re.DOTALL)
_POSITIONAL = re.compile(rb"<weights(?:\s[^<>]{0,1000})?>([^<]*)")


class LHE(Dialect):
    name = "LHE"
    footer = b"</LesHouchesEvents>\n"
    record_mark = b"<e"
    closes_events = True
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
