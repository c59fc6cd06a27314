"""Rivet's analyses, ready to be run on batches of records."""

import hashlib
import os
import re
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from cresval.analysis.booking import Booked, Entries
from cresval.errors import CresvalError, RecordError
from cresval.formats.batch import Particles
from cresval.numerics.arrays import Array, Floats, Ints
from cresval.rivet.beams import Beams
from cresval.rivet.finalising import RivetOutput, Showing
from cresval.rivet.layout import Layout
from cresval.rivet.process import Process, RivetError, Setup, borrowed
from cresval.rivet.records import hepmc_text
from cresval.stats.histogram import Filled

_ABOUT_TO_RUN = re.compile(r"About to run analysis (\S+)")


@dataclass(frozen=True)
class RivetSource:
    """`prepare` makes one. It is a `Source` for a `Booking`."""

    version: str
    setup: Setup
    beams: Beams
    layout: Layout
    spans: Mapping[str, slice]  # of the objects, among the numbers that come with the fills
    not_linear: frozenset[str]
    showing: Showing
    remarks: Sequence[str]
    code: Sequence[Path]

    @property
    def histograms(self) -> Mapping[str, Booked]:
        return self.layout.histograms

    @property
    def bins(self) -> int:
        return self.layout.bins

    @property
    def identity(self) -> str:
        targets = hashlib.sha256(self.layout.targets.tobytes()).hexdigest()
        return repr((self.version, self.setup, targets))

    @property
    def versions(self) -> dict[str, str]:
        return {"rivet": self.version}

    @cached_property
    def _moments(self) -> dict[int, list[tuple[int, int]]]:
        return self.layout.moments_to_tell(self.spans)

    def observe(self, particles: Particles) -> Entries:
        text = hepmc_text(particles, self.beams, 0, len(particles))
        # Analyses that smear get other random numbers in each batch, and the same in each run.
        seed = zlib.crc32(text, zlib.crc32(os.environb.get(b"RIVET_RANDOM_SEED", b""))) // 2 + 1
        with borrowed(self.setup) as process:
            try:
                told = process.ask(
                    "fill", text, count=len(particles), seed=seed, moments=self._moments
                )
            except RivetError as error:
                raise explained(error, process, particles, self.beams) from None
        counts, slots, amounts = (np.array(told[key]) for key in ("counts", "slots", "amounts"))
        self._check(slots, amounts, np.array(told["numbers"]))
        return self.layout.entries(counts, slots, amounts)

    def _check(self, slots: Ints, amounts: Floats, numbers: Floats) -> None:
        """The fills that Rivet told of must add up to its own sums."""
        state, size = self.layout.state, len(self.layout.homes)
        sums, sizes = (np.bincount(slots, terms, size) for terms in (amounts, np.abs(amounts)))
        for path, rows in state.rows_in(numbers).items():
            raw = state.objects[path]
            first_slots = [raw.first_slot, *self.layout.moment_slots.get(path, {}).values()]
            if not all(np.isfinite(sums[first:][: raw.size]).all() for first in first_slots):
                raise CresvalError(f"Rivet's {path} was filled with an infinite or NaN number")
            bins = slice(raw.first_slot, raw.first_slot + raw.size)
            is_off = np.abs(rows[:, 0] - sums[bins]) > 1e-9 * (1 + sizes[bins])
            if is_off.any() and path not in self.not_linear:
                raise CresvalError(
                    f"Rivet's {path} is filled for each weight apart, so it cannot be filled for "
                    "other weights. Leave its analysis out"
                )

    def finalised(
        self,
        sums: Mapping[str, Array],
        events: int,
        histograms: Mapping[str, Filled],
        variations: Sequence[str],
    ) -> RivetOutput:
        return RivetOutput(
            self.setup, self.layout, self.showing, sums, events, histograms, variations
        )


def explained(
    error: RivetError, process: Process, particles: Particles, beams: Beams
) -> CresvalError:
    """A crash names no analysis, so its record is run again while Rivet says what it is doing."""
    if error.record < 0:
        return error
    culprit = ""
    if error.crashed and process.is_alive:
        text = hepmc_text(particles, beams, error.record, error.record + 1)
        try:
            process.ask("fill", text, count=1, seed=1, moments={}, trace=True)
        except RivetError:
            started = _ABOUT_TO_RUN.findall("\n".join(process.log()))
            culprit = f"in the analysis {started[-1]}, " if started else ""
    return RecordError(f"{culprit}{error}", error.record)
