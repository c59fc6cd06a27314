"""Les Houches files: their cross section, and copies whose header stays true."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cresval.errors import CresvalError
from cresval.formats.lhe.cross_section import choose_cross_section
from cresval.formats.lhe.dialect import LHE
from cresval.formats.lhe.groups import with_true_groups
from cresval.formats.lhe.header_change import HeaderChange, change_in_words, plan_changes
from cresval.formats.lhe.run_info import run_infos
from cresval.formats.lhe.statements import rescaled_by, restated
from cresval.formats.probe import Probe
from cresval.formats.source import Copy
from cresval.formats.summary import Run
from cresval.formats.text.file import Change, TextFile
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

    @property
    def why_no_check_weight(self) -> str:
        if reason := super().why_no_check_weight:
            return reason
        if self.has_records and not self._lhe.appending.keeps(self.names):
            return "lists its weights without names, so that readers could not find one more"
        return ""

    def write(self, copy: Copy, threads: int) -> list[str]:
        if copy.plan:
            copy = replace(copy, mark=copy.mark.rescaled(copy.plan.rescale))
        warnings = super().write(copy, threads)
        return [*warnings, *(change_in_words(copy.plan, self._strategy) if copy.plan else ())]

    def _spliced(
        self, plan: HeaderChange | None, change: Change, weights: Floats
    ) -> bytes | memoryview:
        batch, chunk, new, _ = change
        integers = [len(self.names.names) - 1] if self._lhe.has_trials else []
        edits = Edits(batch.weight_spans, self._as_planned(plan, change, weights), integers)
        text: bytes | memoryview = splice(chunk.text, batch.record_spans, new.keep, edits)
        if not new.keep.all() and b"<eventgroup" in chunk.text:
            text = with_true_groups(text, chunk.text, batch.record_spans[:, 0], new.keep)
        if plan and b"<init" in chunk.text:
            text = _with_true_headers(bytearray(text), plan)
        if new.check is None:
            return text
        checks = new.check[new.keep] * (plan.rescale if plan else 1)
        return self._with_check_weights(text, chunk, checks)

    def _as_planned(self, plan: HeaderChange | None, change: Change, weights: Floats) -> Floats:
        if plan is None:
            return weights
        old = change.batch.weights
        values: Floats = np.where(np.isnan(weights), old, weights)
        scaled = [role != BOOKKEEPING for role in self.names.roles.values()]
        values[:, scaled] *= plan.rescale
        if plan.drops_trials:
            values[:, -1 if self.names.trials is None else self.names.trials] = 1
        if self.names.variations or change.new.check is not None:
            # Pythia divides the variations by XWGTUP, and multiplies them by it again.
            tiny = _TINY * plan.summary.before.mean_size * plan.rescale
            values[values[:, 0] == 0, 0] = tiny
        values[values == old] = np.nan
        return values


def _with_true_headers(text: bytearray, plan: HeaderChange) -> memoryview:
    for info in reversed(run_infos(text)):
        # A header runs from the last event before it to the end of its <init> block.
        start = max(text.rfind(b"</event", 0, info.start), 0)
        stop = text.find(b"</init", info.start) % (len(text) + 1)
        text[start:stop] = restated(text[start:stop], plan)
    return memoryview(text)
