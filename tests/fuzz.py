"""Damages small files at random and reads them. `test_fuzz.py` runs this with bounds checks on."""

import faulthandler
import random
import re
import sys
from collections import Counter
from pathlib import Path

import numba
import numpy as np
from helpers import CHECK, WRITERS, lhe, read, records_of

from cresval.errors import CresvalError
from cresval.formats.codes import HISTORY, WEIGHT_POSITIONS
from cresval.formats.hepmc.statements import Restatement, statement_edits
from cresval.formats.registry import open_events
from cresval.formats.source import ReadOptions
from cresval.formats.text.splice import Edits, splice

HUGE = [b"999999999999999999", b"-1", b"0", b"2147483648", b"199999", b"9" * 5000, b"1e400", b""]
PIECES = [
    b"<event>",
    b"</event>",
    b"<wgt id=",
    b"<weights>",
    b"<!--",
    b"<eventgroup>",
    b"<init>",
    b'"',
]
PIECES += [b"\nE ", b"\nP ", b"\nV ", b"\nN ", b"\nW ", b"\nA ", b"[", b",", b"\n", b"\0"]


def damaged(text, rng):
    for _ in range(rng.choice([1, 1, 2, 5])):
        at = rng.randrange(len(text) + 1)
        match rng.randrange(6):
            case 0:
                text = text[:at]
            case 1:
                text = text[:at] + rng.randbytes(1) + text[at + 1 :]
            case 2:
                text = text[:at] + re.sub(
                    rb"(?<=\s)-?\d+(?=\s)", rng.choice(HUGE), text[at:], count=1
                )
            case 3:
                text = text[:at] + text[at + rng.randrange(200) :]
            case 4:
                text = text[:at] + rng.choice(PIECES) + text[at:]
            case 5:
                text = text[:at] + text[max(at - rng.randrange(400), 0) :]
    return text


def exercise(path, options):
    def rewrite(batch, chunk, _):
        weights = np.full(batch.weight_spans.shape[:2], -1.234e-100)
        edits = Edits(batch.weight_spans, weights)
        if file.format_name != "LHE":
            dropped, change = np.arange(len(batch)), Restatement(1.5, 2, {})
            edits = edits.joined(
                statement_edits(chunk.text, batch.statements, file.names, change, dropped)
            )
        return splice(chunk.text, batch.record_spans, np.arange(len(batch)) % 3 > 0, edits)

    outcomes = []
    for detail in (HISTORY, WEIGHT_POSITIONS):
        try:
            with open_events(path, options) as file:
                work = rewrite if detail == WEIGHT_POSITIONS else lambda batch, *_: len(batch)
                list(file.map_with(work, iter(int, 1), detail, 1))
            outcomes.append("read")
        except CresvalError:
            outcomes.append("refused")
    return outcomes[0]


def main(folder, rounds):
    assert numba.config.BOUNDSCHECK
    records, names = records_of(read(CHECK), 3, (1, 2, 3))[:6], ["Weight", "a", "b"]
    seeds = [write(records, names, 5) for write in WRITERS] + [lhe(records, names, positional=True)]
    seeds += [re.sub(rb" 2212 (.*) 4", rb" 511 \1 2", text) for text in seeds[:2]]  # with decays
    rng, path, outcomes = random.Random(0), folder / "fuzzed", Counter()
    for _ in range(rounds):
        path.write_bytes(damaged(rng.choice(seeds), rng))
        faulthandler.dump_traceback_later(200, exit=True)
        options = ReadOptions(rng.random() < 0.5, chunk_bytes=rng.choice([300, 2**14]))
        outcomes[exercise(path, options)] += 1
    print(outcomes["read"], outcomes["refused"])


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
