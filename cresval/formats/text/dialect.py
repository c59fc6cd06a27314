"""What the reader needs to know about a text format."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

from cresval.formats.batch import Stated
from cresval.formats.text.scanner_output import Scan
from cresval.formats.weights import WeightNames
from cresval.numerics.arrays import Bytes

ONLY_CARRIAGE_RETURNS = "its lines end in a carriage return alone; convert it, as with `mac2unix`"


@dataclass(frozen=True)
class Layout:
    """The weights of a stretch of records."""

    names: WeightNames
    line: bytes = b""  # the line that names them, as written


@dataclass(frozen=True)
class Cut:
    """The last place in a buffer that is between events; 0 if there is none."""

    position: int
    long_number: int | None = None  # the event number, if the cut is inside an overlong run


def decode(text: bytes | bytearray) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")


def rfind_all(text: bytearray, needle: bytes, end: int) -> Iterator[int]:
    """The positions of `needle` before `end`, last first."""
    while (end := text.rfind(needle, 0, end)) >= 0:
        yield end


class Dialect(ABC):
    """A format, set up from the first record of a file and all that precedes it."""

    name: str
    footer: bytes
    record_mark: bytes  # two bytes that every record has
    other_formats: re.Pattern[bytes]  # their headers
    layout: Layout
    has_records: bool
    chosen: str | None = None  # the nominal weight, if the user names one
    mark_line: bytes  # with a place for the mark
    has_processes = has_event_numbers = False
    closes_events = False  # whether the text shows that an event has all its records

    @abstractmethod
    def cut(self, text: bytearray, long_number: int | None) -> Cut:
        """Find the last event boundary in `text`, which may stop anywhere."""

    @abstractmethod
    def scan(
        self, text: Bytes, start: int, layout: Layout, detail: int, scan: Scan
    ) -> tuple[int, int, int]:
        """Run the compiled scanner."""

    @abstractmethod
    def ends_whole(self, text: bytearray) -> bool:
        """Whether the file's last line, which the scanner accepted, has all its fields."""

    @abstractmethod
    def headers_in(self, text: bytearray) -> list[Stated | None]:
        """What each file header in some text between records states."""

    @abstractmethod
    def stale_weights(self, text: bytes) -> set[str]:
        """What looks like a weight in these records, but is none of the file's columns."""

    @abstractmethod
    def with_check_weight(self, record: bytes, weight: float) -> bytes:
        """A record's text with one more weight."""

    @abstractmethod
    def declaring_check_weight(self, text: bytes) -> bytes:
        """Some text between records, in which any header names that weight too."""

    def layout_at(self, text: bytearray, position: int) -> tuple[Layout, int]:
        """The layout that made the scanner stop at `position`, and where to go on."""
        return self.layout, position

    def layout_after(self, text: bytearray, layout: Layout) -> Layout:
        """The layout in force after `text`, which started with `layout`."""
        return layout
