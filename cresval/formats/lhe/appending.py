"""Adding the check weight to Les Houches text, in the way that the file has its other weights."""

import re
from dataclasses import dataclass

from cresval.formats.lhe.run_info import run_infos
from cresval.formats.lhe.weight_tags import find_weights
from cresval.formats.weights import CHECK_WEIGHT, WeightNames

_NAME = CHECK_WEIGHT.encode()
_DECLARATION = b"<weight id='%s'> the original weight over the chance to stay </weight>\n" % _NAME
_INFO = b"<weightinfo name='%s'/>\n" % _NAME
_NAMED, _LISTED = re.compile(rb"<wgt[\s>]"), re.compile(rb"<weights[\s>]")


@dataclass(frozen=True)
class Appending:
    header: bytes
    first_record: bytes  # without its closing tag
    is_listed: bool  # whether the weights go by their order in <weights>

    @classmethod
    def of(cls, header: bytes, first_record: bytes) -> "Appending":
        is_listed = bool(_LISTED.search(first_record)) and not _NAMED.search(first_record)
        return cls(header, first_record, is_listed)

    def keeps(self, names: WeightNames) -> bool:
        """Whether a reader of the copy finds the check weight, and the others as before."""
        record = self.to_record(self.first_record + b"</event>", 1.0)
        found, _ = find_weights(self.to_headers(self.header), record)
        return sorted(found.names) == sorted([*names.names, CHECK_WEIGHT])

    def to_record(self, record: bytes, weight: float) -> bytes:
        if self.is_listed:
            return _before_last(b"</weights", b" %.16e " % weight, record)
        tag = b"<wgt id='%s'> %.16e </wgt>\n" % (_NAME, weight)
        if b"</rwgt" in record:
            return _before_last(b"</rwgt", tag, record)
        return _before_last(b"</event", b"<rwgt>\n" + tag + b"</rwgt>\n", record)

    def to_headers(self, text: bytes) -> bytes:
        """Of several headers in a row, only the last has events."""
        if not (infos := run_infos(bytearray(text))):
            return text
        header, init = text[: infos[-1].start], text[infos[-1].start :]
        if self.is_listed and b"<weightinfo" in init:
            return header + _before_last(b"</init>", _INFO, init)
        if b"</initrwgt" in header:
            return _before_last(b"</initrwgt", _DECLARATION, header) + init
        if b"</initrwgt" in init:
            return header + _before_last(b"</initrwgt", _DECLARATION, init)
        block = b"<initrwgt>\n" + _DECLARATION + b"</initrwgt>\n"
        if b"</header" in header:
            return _before_last(b"</header", block, header) + init
        return header + b"<header>\n" + block + b"</header>\n" + init


def _before_last(tag: bytes, new: bytes, text: bytes) -> bytes:
    before, found, after = text.rpartition(tag)
    return before + new + found + after
