"""The mark that says what cresval has done to a written file.

In text it is the last line, since a pipe's sums are known only at its end, and since readers of
HepMC tell the format by the first hundred bytes. Other files have it as a note.
"""

import json
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from cresval import __version__
from cresval.errors import CresvalError
from cresval.formats.sums import WeightSums

MARK_FORMAT = 1
MARK_NOTE = "cresval_mark"

# Readers of HepMC pass over any line that starts like this, and complain of other kinds.
IN_HEPMC = b"HepMC::Version cresval-mark %s\n"
IN_XML = b"<!-- cresval-mark %s -->\n"
_IN_TEXT = re.compile(rb"(?:HepMC::Version|<!--) cresval-mark (\{[^\n]*\})")
# Delphes would take the rest of a line beyond 16 kB for a new one.
_MOST_CHARACTERS = 8000
# In a user's text these would end a comment, or look like the header of a file.
_ESCAPES = {"<": r"\u003c", ">": r"\u003e", "--": r"\u002d\u002d", "_EVENT": r"\u005fEVENT"}
_ESCAPES["::"] = r"\u003a\u003a"


@dataclass(frozen=True)
class Treatment:
    """What the writer of a file has to say."""

    method: str = "new weights"
    entries: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if len(_escaped(json.dumps([self.method, dict(self.entries)]))) > _MOST_CHARACTERS:
            raise CresvalError(f"a file's mark has room for {_MOST_CHARACTERS:,} characters")


@dataclass(frozen=True)
class Counts:
    """Of the nominal weights, as they stand in the file."""

    records: int
    events: int
    negative_records: int
    sum_weights: float
    sum_squares: float  # of the events' weights

    @classmethod
    def of(cls, sums: WeightSums) -> "Counts":
        return cls(sums.records, sums.events, sums.negative_records, sums.total, sums.event_squares)


@dataclass(frozen=True)
class Mark:
    version: str  # of cresval
    method: str
    input_digest: str = ""  # see `marked_files.input_digest`; empty if that was a pipe
    before: Counts | None = None  # None only in a mark that cannot be read
    after: Counts | None = None
    entries: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, treatment: Treatment, digest: str, before: WeightSums, after: WeightSums) -> "Mark":
        counts = Counts.of(before), Counts.of(after)
        return cls(__version__, treatment.method, digest, *counts, dict(treatment.entries))

    @classmethod
    def parse(cls, text: str | bytes) -> "Mark":
        """A mark that cannot be read still tells that the weights are not the generator's."""
        try:
            found = json.loads(text)
            if found["format"] == MARK_FORMAT:
                version, method, digest = (
                    str(found[key]) for key in ("version", "method", "input_digest")
                )
                before, after = _counts(found["before"]), _counts(found["after"])
                entries = {key: str(value) for key, value in found["entries"].items()}
                return cls(version, method, digest, before, after, entries)
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError, OverflowError):
            pass
        return cls("of an unknown version", "its mark is damaged, or of a later format")

    def rescaled(self, factor: float) -> "Mark":
        """For a copy in which all weights are multiplied by `factor`."""
        assert self.after
        sums = self.after.sum_weights * factor, self.after.sum_squares * factor**2
        return replace(self, after=replace(self.after, sum_weights=sums[0], sum_squares=sums[1]))

    def plain(self) -> dict[str, Any]:
        return {"format": MARK_FORMAT, **asdict(self)}

    def text(self) -> str:
        """One line of ASCII."""
        return _escaped(json.dumps(self.plain()))

    def __str__(self) -> str:
        return f"cresval {self.version} ({self.method})"


def _counts(found: Mapping[str, Any]) -> Counts:
    records, events, negative = (int(found[k]) for k in ("records", "events", "negative_records"))
    return Counts(
        records, events, negative, float(found["sum_weights"]), float(found["sum_squares"])
    )


def _escaped(text: str) -> str:
    for plain, escaped in _ESCAPES.items():
        text = text.replace(plain, escaped)
    return text


def marks_in_text(text: bytes | bytearray) -> list[Mark]:
    return [Mark.parse(bytes(found)) for found in _IN_TEXT.findall(text)]


def marks_in_note(note: str) -> list[Mark]:
    return [Mark.parse(line) for line in note.splitlines()]


def note_with(earlier: str, mark: Mark) -> str:
    return "\n".join([*earlier.splitlines(), mark.text()])
