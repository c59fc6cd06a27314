"""Scanning the cell size of each variant, from one reading of the files."""

import math
import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from cresval.pipeline.execution.resources import Resources
from cresval.pipeline.measuring.measurer import Measurer
from cresval.resampling.stream import Scanning
from cresval.scratch.digest import digest
from cresval.scratch.store import Shelf
from cresval.stats.comparison import Comparison, Side
from cresval.stats.size_search import Scan, SizeScan, Trial
from cresval.stats.tolerances import LIMITS
from cresval.study.commands.run import open_study, styles
from cresval.study.file.data import read_data
from cresval.study.file.loading import Loaded
from cresval.study.provenance import provenance


class _Scanner:
    def __init__(self, loaded: Loaded, measurer: Measurer) -> None:
        study = loaded.study
        self.base = Comparison(
            study.title,
            measurer.original(),
            {},
            study.tolerances,
            measurer.unit,
            file_unit=measurer.file_unit,
        )
        self.resamplers = {name: variant.resampler for name, variant in study.variants.items()}
        self._methods = {name: variant.method for name, variant in study.variants.items()}
        self.sides: dict[tuple[str, float | None], Side] = {}
        self.warnings: dict[tuple[str, float | None], Sequence[str]] = {}
        self._measurer, self._styles = measurer, styles(loaded)

    def _shelf(self, name: str) -> Shelf:
        return Shelf(self._measurer.session.scratch / f"searches-{digest(self.resamplers[name])}")

    def forget_searches(self, name: str) -> None:
        shutil.rmtree(self._shelf(name).folder, ignore_errors=True)

    def attempt(self, name: str, size: float | None = None) -> Trial:
        """Resample at `size`, by default as the study says."""
        resampler = self.resamplers[name]
        scanning = None
        if dial := resampler.scan_dial:
            scanning = Scanning(self._shelf(name), dial.start)
            if size is not None:
                resampler = resampler.model_copy(update={dial.key: size})
        method = replace(self._methods[name], resampler=resampler)
        side, outcome = self._measurer.resampled(method, *self._styles[name], scanning)
        self._measurer.discard(method)
        self.sides[name, size], self.warnings[name, size] = side, outcome.warnings
        comparison = replace(self.base, variants={name: side})
        assert side.sums
        beyond_help = side.cells.negative_without_objects if side.cells else 0
        return Trial(
            side.max_cell_size,
            side.sums.negative_fraction,
            side.sums.ess_fraction,
            {measure: comparison.worst(name, measure) for measure in LIMITS},
            comparison.verdicts[name],
            all_cells_closed=side.sums.negative_records <= beyond_help,
            records_left=comparison.gains[name].records_left if comparison.gains else math.nan,
        )


def scan(loaded: Loaded, output: Path | None, resources: Resources) -> Scan:
    loaded = loaded.with_default_tolerances()
    with open_study(loaded, "scan", output, resources) as measurer:
        scanner, match = _Scanner(loaded, measurer), loaded.study.scan.match
        target = scanner.attempt(match).negative_fraction if match else None
        scans, fixed, shown = {}, {}, {}
        for name, resampler in scanner.resamplers.items():
            size = None
            if dial := resampler.scan_dial:
                own = scans[name] = SizeScan(lambda size, name=name: scanner.attempt(name, size))  # type: ignore[misc]
                if target is not None and name != match:
                    own.match(dial.start, target)
                own.bracket(dial.start)
                size = own.largest_passing or min(own.trials)
            else:
                fixed[name] = scanner.attempt(name)
            scanner.forget_searches(name)
            shown[name] = scanner.sides[name, size]
            for warning in scanner.warnings[name, size]:
                measurer.session.warn(f"{name}: {warning}")
        comparison = replace(
            scanner.base,
            variants=shown,
            data=read_data(
                loaded.study.data, scanner.base.original.histograms, measurer.session.warn
            ),
            warnings=measurer.session.warnings,
            provenance=provenance(loaded, measurer.session, [measurer.dataset]),
        )
        return Scan(comparison, scans, fixed, match, target)
