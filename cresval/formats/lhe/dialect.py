"""Les Houches event text: where events and headers are."""

import re

from cresval.formats.batch import Stated
from cresval.formats.lhe.appending import Appending
from cresval.formats.lhe.run_info import RunInfo, run_infos
from cresval.formats.lhe.scanner import scan_lhe
from cresval.formats.lhe.weight_tags import find_weights, stale_weights
from cresval.formats.marks import IN_XML
from cresval.formats.text.dialect import Cut, Dialect, Layout, rfind_all
from cresval.formats.text.scanner_output import Scan
from cresval.numerics.arrays import Bytes

_EVENT = re.compile(rb"<event(group)?[\s>]")


class LHE(Dialect):
    name = "LHE"
    footer = b"</LesHouchesEvents>\n"
    record_mark, mark_line = b"<e", IN_XML
    closes_events = has_processes = True
    other_formats = re.compile(rb"^HepMC::\w+-START_EVENT_LISTING", re.MULTILINE)

    def __init__(self, head: bytearray, run_info: RunInfo) -> None:
        first = _EVENT.search(head, run_info.spans[-1][1])
        self.has_records = bool(first)
        start = first.start() if first else len(head)
        self.header = bytes(head[:start])
        record = bytes(head[start : head.find(b"</event", start) % (len(head) + 1)])
        names, self._columns = find_weights(self.header, record)
        self.appending = Appending.of(self.header, record)
        self.layout, self.has_trials = Layout(names), self._columns.has_trials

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
        return scan_lhe(text, start, self._columns, detail, scan)

    def stale_weights(self, text: bytes) -> set[str]:
        return stale_weights(text, self._columns)

    def with_check_weight(self, record: bytes, weight: float) -> bytes:
        return self.appending.to_record(record, weight)

    def declaring_check_weight(self, text: bytes) -> bytes:
        return self.appending.to_headers(text)

    def headers_in(self, text: bytearray) -> list[Stated | None]:
        return [info.stated for info in run_infos(text)]

    def ends_whole(self, text: bytearray) -> bool:
        last = text[text.rfind(b"\n") + 1 :].strip()
        return not (last.startswith(b"<e") and b">" not in last)
