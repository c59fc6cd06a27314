"""The <init> block."""

import math
import re
from dataclasses import dataclass

from cresval.formats.batch import Stated

_INIT = re.compile(rb"^[ \t]*<init(?:\s[^<>]{0,1000})?>", re.MULTILINE)
_FIELD = re.compile(rb"\s*([^\s<]+)")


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
