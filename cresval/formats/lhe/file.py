"""Les Houches files: their cross section, and copies whose header stays true."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from cresval.arrays import Bools, Floats
from cresval.errors import CresvalError
from cresval.formats.batch import Batch
from cresval.formats.lhe.dialect import LHE
from cresval.formats.lhe.header_change import HeaderChange, plan_changes
from cresval.formats.lhe.run_info import edit_run_infos, run_infos
from cresval.formats.probe import Probe
from cresval.formats.source import Copy, Survey
from cresval.formats.text.chunks import Chunk
from cresval.formats.text.file import TextFile
from cresval.formats.totals import FileTotals
from cresval.formats.weights import varies_scales


def _has_first_record(text: bytearray) -> bool:
    return 0 <= text.find(b"</init>") < text.rfind(b"</event>")


def open_lhe(probe: Probe) -> "LHEFile | None":
    start = probe.text.start
    return LHEFile(probe) if start and not start[1] else None


class LHEFile(TextFile):
    def __init__(self, probe: Probe) -> None:
        head = probe.text.read_until(_has_first_record)
        if not (infos := run_infos(head)):
            raise CresvalError(f"{probe.path}: the <init> block is missing, cut off or malformed")
        lhe, self._run_info = LHE(head, infos[0]), infos[0]
        super().__init__(probe.path, probe.options, probe.text, lhe, probe.stack, probe.position)
        self.scale_variations = tuple(
            n for n in self.names.variations if varies_scales(f"{n} {lhe.descriptions.get(n)}")
        )
        if lhe.ignores_positional:
            self.remarks.append("has both <wgt> and <weights>; <weights> are left as they are")

    def conclude(self, totals: FileTotals) -> None:
        super().conclude(totals)
        if count := totals.sums.events:
            totals.strategy = self._run_info.strategy
            mean = totals.sums.total / count, math.sqrt(totals.sums.event_squares) / count
            stated = totals.members[-1] if totals.members else None
            totals.cross_section, totals.error = stated or mean

    def plan_copies(self, runs: Sequence[tuple[FileTotals, Survey]]) -> Sequence[HeaderChange]:
        return plan_changes(runs)

    def write(self, copy: Copy, threads: int) -> list[str]:
        super().write(copy, threads)
        return list(copy.plan.warnings) if copy.plan else []

    def _spliced(
        self, plan: Any, batch: Batch, chunk: Chunk, weights: Floats, keep: Bools
    ) -> memoryview:
        change = plan or HeaderChange()
        if change.rescale != 1:
            weights = np.where(np.isnan(weights), batch.weights, weights) * change.rescale
        text = super()._spliced(plan, batch, chunk, weights, keep)
        if b"<init" not in chunk.text:
            return text
        edited = bytearray(text)
        edit_run_infos(edited, change.strategy, change.cross_section)
        return memoryview(edited)
