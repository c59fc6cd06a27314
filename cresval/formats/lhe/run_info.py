"""The <init> block."""

import math
import re
from dataclasses import dataclass

from cresval.formats.batch import Stated
from cresval.formats.source import are_equal_beams

_INIT = re.compile(rb"^[ \t]*<init(?:\s[^<>]{0,1000})?>", re.MULTILINE)
_FIELD = re.compile(rb"\s*([^\s<]+)")
# The place of IDWTUP among the fields, and of the others within a process's four.
STRATEGY = 8
CROSS_SECTION, ERROR, LARGEST, PROCESS = range(10, 14)


@dataclass(frozen=True)
class RunInfo:
    start: int
    values: list[float]
    spans: list[tuple[int, int]]  # where each stands in the text

    @property
    def strategy(self) -> int:
        return int(self.values[STRATEGY])

    @property
    def equal_beams(self) -> bool | None:
        return are_equal_beams([self.values[0:4:2], self.values[1:4:2]])

    @property
    def stated(self) -> Stated | None:
        """None for a placeholder: POWHEG writes −1, Sherpa 1 ± 1, and others 0."""
        values, errors = self.values[CROSS_SECTION::4], self.values[ERROR::4]
        if set(values) <= {-1, 0} or {*values, *errors} == {1}:
            return None
        return Stated(sum(values), math.hypot(*errors))


def run_infos(text: bytearray) -> list[RunInfo]:
    """The well-formed <init> blocks in `text`; a header may quote other things by that name."""
    infos = (_run_info(text, tag) for tag in _INIT.finditer(text)) if b"<init" in text else ()
    return [info for info in infos if info]


def _run_info(text: bytearray, tag: re.Match[bytes]) -> RunInfo | None:
    fields: list[re.Match[bytes]] = []
    position, wanted = tag.end(), 10
    try:
        while len(fields) < wanted and (field := _FIELD.match(text, position)):
            fields.append(field)
            position = field.end()
            if len(fields) == 10:
                int(fields[STRATEGY][1])
                wanted += 4 * abs(int(field[1]))
        values = [float(field[1].lower().replace(b"d", b"e")) for field in fields]
    except ValueError:
        return None
    return (
        RunInfo(tag.start(), values, [field.span(1) for field in fields])
        if len(fields) == wanted
        else None
    )
