"""Scanning the cell size or the strength of each variant, from one reading of the files."""

import math
import shutil
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from cresval.pipeline.execution.resources import Resources
from cresval.pipeline.measuring.measurer import Measurer
from cresval.resampling.stream import Scanning
from cresval.scratch.digest import digest
from cresval.scratch.store import Shelf
from cresval.stats.comparison import Side
from cresval.stats.size_search import Scan, SizeScan, Trial
from cresval.stats.tolerances import LIMITS
from cresval.study.commands.run import open_study, styles, with_record
from cresval.study.file.loading import Loaded


@dataclass(frozen=True)
class _Tried:
    side: Side
    warnings: Sequence[str]


class Scanner:
    def __init__(self, loaded: Loaded, measurer: Measurer) -> None:
        self._study, self._measurer, self._styles = loaded.study, measurer, styles(loaded)
        self._tried: dict[tuple[str, float | None], _Tried] = {}

    def scan(self) -> Scan:
        match = self._study.scan.match
        target = self._attempt(match).negative_fraction if match else None
        searches, fixed, shown = {}, {}, {}
        for name, variant in self._study.variants.items():
            setting = None
            if dial := variant.resampler.scan_dial:
                search = SizeScan(partial(self._attempt, name), dial.key, dial.words, dial.largest)
                if target is not None and name != match:
                    search.match(dial.start, target)
                search.bracket(dial.start)
                searches[name], setting = search, search.largest_passing or min(search.trials)
            else:
                fixed[name] = self._attempt(name)
            shutil.rmtree(self._shelf(name).folder, ignore_errors=True)
            shown[name] = self._tried[name, setting]
        comparison = self._measurer.comparison(
            self._study.title, {name: tried.side for name, tried in shown.items()}
        )
        warnings = [f"{name}: {text}" for name, tried in shown.items() for text in tried.warnings]
        return Scan(comparison, searches, fixed, match, target, warnings)

    def _shelf(self, name: str) -> Shelf:
        resampler = self._study.variants[name].resampler
        return Shelf(self._measurer.session.scratch / f"searches-{digest(resampler)}")

    def _attempt(self, name: str, setting: float | None = None) -> Trial:
        """Resample at `setting`, by default as the study says."""
        method, scanning = self._study.variants[name].method, None
        if dial := method.resampler.scan_dial:
            scanning = Scanning(self._shelf(name), dial.start)
            if setting is not None:
                resampler = method.resampler.model_copy(update={dial.key: setting})
                method = replace(method, resampler=resampler)
        side, resampled = self._measurer.resampled(method, *self._styles[name], scanning)
        self._measurer.discard(method)
        self._tried[name, setting] = _Tried(side, resampled.warnings)
        comparison = self._measurer.comparison(self._study.title, {name: side})
        assert side.sums
        beyond_help = side.cells.negative_without_objects if side.cells else 0
        gain = comparison.gains.get(name)
        return Trial(
            getattr(method.resampler, dial.key) if dial else None,
            side.sums.negative_fraction,
            side.sums.ess_fraction,
            {measure: comparison.worst(name, measure) for measure in LIMITS},
            comparison.verdicts[name],
            all_cells_closed=side.sums.negative_records <= beyond_help,
            records_left=gain.records_left if gain else math.nan,
        )


def scan(loaded: Loaded, output: Path | None, resources: Resources) -> Scan:
    loaded = loaded.with_default_tolerances()
    with open_study(loaded, "scan", output, resources) as measurer:
        found = Scanner(loaded, measurer).scan()
        for warning in found.warnings:
            measurer.session.warn(warning)
        return replace(found, comparison=with_record(found.comparison, loaded, measurer))
