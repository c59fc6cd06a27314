"""Giving HepMC text new weights in one pass, so that it can run between two programs in a pipe."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import repeat
from pathlib import Path
from typing import BinaryIO

import numpy as np

from cresval.errors import CresvalError, RecordError
from cresval.formats import limits
from cresval.formats.batch import Batch
from cresval.formats.codes import HISTORY, WEIGHT_POSITIONS
from cresval.formats.compression import Compression
from cresval.formats.gaps import Gaps, starts_among
from cresval.formats.hepmc.file import HepMCFile
from cresval.formats.marked_files import input_digest
from cresval.formats.marks import Mark, Treatment
from cresval.formats.registry import open_events
from cresval.formats.source import NewWeights, ReadOptions
from cresval.formats.streams import STANDARD_INPUT, is_stream
from cresval.formats.sums import WeightSums
from cresval.formats.text.batching import parse
from cresval.formats.text.chunks import Chunk
from cresval.formats.text.file import Change
from cresval.formats.totals import FileTotals
from cresval.formats.weights import BOOKKEEPING, WeightNames
from cresval.numerics.arrays import Bools, Floats
from cresval.system.atomic import atomic_file, writing

_CHUNK_BYTES = 2**21


@dataclass(frozen=True)
class Choice:
    """What becomes of a batch, in the file's own units."""

    keep: Bools  # (records,)
    weights: Floats  # like `Batch.weights`; its columns of bookkeeping are ignored
    check: Floats | None = None  # (records,); needed if the check weight is appended


@dataclass(frozen=True)
class Filtered:
    totals: FileTotals  # of the input, with any marks that it had
    mark: Mark  # of the output
    remarks: list[str]  # what was guessed, in words that follow the name of the input


def filter_hepmc(
    source: Path,
    target: Path,
    choose: Callable[[Batch, WeightNames], Choice],
    treatment: Treatment,
    *,
    appends_check: bool = True,
    compression: Compression | None = None,
    options: ReadOptions | None = None,
) -> Filtered:
    """Write what `choose` makes of each batch, as soon as it is read. `-` is a standard stream.

    An event is complete, and written, when the next begins. The stated cross sections stay, so
    `choose` must keep the sum of weights on average. If the last event is not kept, it may still be
    written with weights of 0, to carry the last trials or the final cross section.
    """
    source = STANDARD_INPUT if str(source) == "-" else source
    options = options or ReadOptions()
    options = replace(options, eager=True, chunk_bytes=min(options.chunk_bytes, _CHUNK_BYTES))
    stream = (compression or Compression.of_name(target.name)).stream()
    with open_events(source, options) as file:
        if not isinstance(file, HepMCFile) or file.format_name != file.dialect.name:
            raise CresvalError(
                f"{source} is {file.format_name}; only HepMC text can be rewritten in one pass"
            )
        if reason := file.unwritable or (file.why_no_check_weight if appends_check else ""):
            raise CresvalError(f"{source} {reason}")
        if not is_stream(source) and target.exists() and target.samefile(source):
            raise CresvalError(f"the output {target} would overwrite the input {source}")
        rewriter = _Rewriter(file, choose, appends_check=appends_check)
        with _opened(target) as out:
            out.write(stream.start())
            for text in rewriter.texts():
                out.write(stream.join(stream.compress(text)))
                out.flush()
            file.conclude(rewriter.totals)
            digest = "" if is_stream(source) else input_digest(source)
            mark = Mark.of(treatment, digest, rewriter.totals.sums, rewriter.written)
            out.write(stream.join(stream.compress(file.ending(mark))))
            out.write(stream.end())
            out.flush()
        return Filtered(rewriter.totals, mark, file.remarks)


@contextlib.contextmanager
def _opened(target: Path) -> Iterator[BinaryIO]:
    if str(target) == "-":
        with writing("the events to", Path("standard output")):
            yield sys.stdout.buffer
    elif target.exists() and not target.is_file():  # a FIFO or a device
        with writing("the output", target), target.open("wb") as file:
            yield file
    else:
        with atomic_file(target, "the output", sync=True) as file:
            yield file


class _Rewriter:
    def __init__(
        self,
        file: HepMCFile,
        choose: Callable[[Batch, WeightNames], Choice],
        *,
        appends_check: bool,
    ) -> None:
        self._file, self._choose, self._appends_check = file, choose, appends_check
        self._gaps = Gaps()
        self._written_cross_section = np.nan
        self.totals, self.written = FileTotals(), WeightSums()

    def texts(self) -> Iterator[bytes | memoryview]:
        file = self._file
        for batch, chunk, _ in file.map_with(lambda *read: read, repeat(None), HISTORY, 1):
            before = self.totals.sums.records
            try:
                self.totals.extend(FileTotals.of_batch(batch, file.names))
                change = self._change(batch, chunk)
            except RecordError as error:
                raise error.in_file(file.path, before) from None
            yield file.changed_text(change, None)

    def _change(self, batch: Batch, chunk: Chunk) -> Change:
        names, starts = self._file.names, batch.event_starts
        keep, weights, check = self._chosen(batch)
        has_trials = names.trials is not None and not self.totals.has_false_trials
        if chunk.is_last and len(batch) and self._needs_carrier(batch, keep, has_trials=has_trials):
            keep[-1] = True
        if has_trials:
            trials = batch.weights[:, names.trials]
            weights[:, names.trials] = self._gaps.trials(trials, starts, keep)
        stated = batch.cross_sections[keep, 0]
        for value in stated[~np.isnan(stated)][-1:]:
            self._written_cross_section = value
        self.written += WeightSums.of(weights[keep, names.nominal], starts_among(starts, keep))
        weights[weights == batch.weights] = np.nan
        new = NewWeights(names.keys, weights, keep, self._gaps.dropped_events(starts, keep), check)
        assert batch.event_numbers is not None
        numbers = self._gaps.numbers(batch.event_numbers, starts, keep)
        located, _ = parse(self._file.dialect, chunk, WEIGHT_POSITIONS, independent_records=True)
        return Change(located, chunk, new, numbers)

    def _chosen(self, batch: Batch) -> tuple[Bools, Floats, Floats | None]:
        """With weights of 0 for the records that go."""
        names, choice = self._file.names, Choice(np.empty(0, bool), batch.weights, np.empty(0))
        if len(batch):
            choice = self._choose(batch, names)
        keep = np.array(choice.keep, bool)
        if keep.shape != (len(batch),) or choice.weights.shape != batch.weights.shape:
            raise ValueError("a choice must have the shape of its batch")
        weights = np.where(keep[:, None], choice.weights, 0.0)
        fixed = names.columns(names.having(BOOKKEEPING))
        weights[:, fixed] = batch.weights[:, fixed]
        is_good, check = np.all(np.abs(weights) <= limits.MAX_WEIGHT, axis=1), None
        if self._appends_check:
            if choice.check is None:
                raise ValueError("the choice lacks the check weights")
            check = np.where(keep, choice.check, 0.0)
            is_good &= np.abs(check) <= limits.MAX_WEIGHT
        if not is_good.all():
            raise RecordError("its new weights are not finite", int(np.argmin(is_good)))
        return keep, weights, check

    def _needs_carrier(self, batch: Batch, keep: Bools, *, has_trials: bool) -> bool:
        if keep[np.flatnonzero(batch.event_starts)[-1] :].any():
            return False
        stated = batch.cross_sections[-1, 0]
        is_news = not np.isnan(stated) and stated != self._written_cross_section
        return has_trials or is_news or not self.written.records
