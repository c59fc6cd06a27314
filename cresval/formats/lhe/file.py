"""Les Houches files: their cross section, and copies whose header stays true."""

from collections.abc import Sequence

import numpy as np

from cresval.errors import CresvalError
from cresval.formats.batch import Batch
from cresval.formats.lhe.cross_section import choose_cross_section
from cresval.formats.lhe.dialect import LHE
from cresval.formats.lhe.header_change import HeaderChange, change_in_words, plan_changes
from cresval.formats.lhe.run_info import run_infos
from cresval.formats.lhe.statements import rescaled_by, restated
from cresval.formats.probe import Probe
from cresval.formats.source import Copy, NewWeights
from cresval.formats.summary import Run
from cresval.formats.text.chunks import Chunk
from cresval.formats.text.file import TextFile
from cresval.formats.text.splice import Edits, splice
from cresval.formats.totals import FileTotals
from cresval.formats.weights import BOOKKEEPING
from cresval.numerics.arrays import Floats

_TINY = 1e-25


def _has_first_record(text: bytearray) -> bool:
    return 0 <= text.find(b"</init>") < text.rfind(b"</event>")


def open_lhe(probe: Probe) -> "LHEFile | None":
    start = probe.text.start
    return LHEFile(probe) if start and not start[1] else None


class LHEFile(TextFile):
    holds = "partons"

    def __init__(self, probe: Probe) -> None:
        head = probe.text.read_until(_has_first_record)
        if not (infos := run_infos(head)):
            raise CresvalError(f"{probe.path}: the <init> block is missing, cut off or malformed")
        self._lhe, self._strategy = LHE(head, infos[0]), infos[0].strategy
        super().__init__(
            probe.path, probe.options, probe.text, self._lhe, probe.stack, probe.position
        )
        self.equal_beams = infos[0].equal_beams
        self.beams = infos[0].values[0:4:2], infos[0].values[1:4:2]

    def conclude(self, totals: FileTotals) -> None:
        super().conclude(totals)
        if totals.sums.events:
            totals.strategy, totals.described_weight = self._strategy, self.names.keys[0]
            totals.rescaled = rescaled_by(self._lhe.header)
            choose_cross_section(totals, self._lhe.header)

    def plan_copies(self, runs: Sequence[Run]) -> Sequence[HeaderChange | None]:
        return plan_changes(runs)

    def write(self, copy: Copy, threads: int) -> list[str]:
        warnings = super().write(copy, threads)
        return [*warnings, *(change_in_words(copy.plan, self._strategy) if copy.plan else ())]

    def _spliced(
        self,
        plan: HeaderChange | None,
        batch: Batch,
        chunk: Chunk,
        weights: Floats,
        new: NewWeights,
    ) -> memoryview:
        trials = -1 if self.names.trials is None else self.names.trials
        integers = [len(self.names.names) - 1] if self._lhe.has_trials else []
        spans = batch.weight_spans
        if plan is None:
            return splice(chunk.text, batch.record_spans, new.keep, Edits(spans, weights, integers))
        values = np.where(np.isnan(weights), batch.weights, weights)
        scaled = [role != BOOKKEEPING for role in self.names.roles.values()]
        values[:, scaled] *= plan.rescale
        if plan.drops_trials:
            values[:, trials] = 1
        if len(self.names.variations):
            # Pythia divides the variations by XWGTUP, and multiplies them by it again.
            tiny = _TINY * plan.summary.before.mean_size * plan.rescale
            values[values[:, 0] == 0, 0] = tiny
        values[values == batch.weights] = np.nan
        text = splice(chunk.text, batch.record_spans, new.keep, Edits(spans, values, integers))
        if b"<init" not in chunk.text:
            return text
        edited = bytearray(text)
        for info in reversed(run_infos(edited)):
            # A header runs from the last event before it to the end of its <init> block.
            start = max(edited.rfind(b"</event", 0, info.start), 0)
            stop = edited.find(b"</init", info.start) % (len(edited) + 1)
            edited[start:stop] = restated(edited[start:stop], plan)
        return memoryview(edited)
