"""Scanning the cell size of each variant, from one reading of the files."""

import math
import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from cresval.pipeline.execution.resources import Resources
from cresval.pipeline.execution.scratch import digest
from cresval.pipeline.execution.store import Shelf
from cresval.pipeline.measuring.measurer import Measurer
from cresval.resampling.cells.kept_searches import KeptSearches
from cresval.resampling.cells.resampler import CellResampler
from cresval.resampling.plugin import Resampler
from cresval.stats.comparison import Comparison, Side
from cresval.stats.size_search import Scan, SizeScan, Trial
from cresval.stats.tolerances import LIMITS
from cresval.study.commands.run import open_study, styles
from cresval.study.file.data import read_data
from cresval.study.file.loading import Loaded
from cresval.study.provenance import provenance

_TYPICAL_SIZES = {"absolute": 50.0, "relative": 0.2}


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
        kept = KeptSearches(self._shelf(name), _start(resampler))
        if size is not None:
            resampler = resampler.model_copy(update={"max_cell_size": size})
        side, outcome = self._measurer.resampled(resampler, *self._styles[name], kept)
        self._measurer.discard(outcome)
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


def _start(resampler: Resampler) -> float:
    metric = resampler.metric.label if isinstance(resampler, CellResampler) else "absolute"
    return getattr(resampler, "max_cell_size", None) or _TYPICAL_SIZES.get(metric, 1.0)


def scan(loaded: Loaded, output: Path | None, resources: Resources) -> Scan:
    loaded = loaded.with_default_tolerances()
    with open_study(loaded, "scan", output, resources) as measurer:
        scanner, match = _Scanner(loaded, measurer), loaded.study.scan.match
        target = scanner.attempt(match).negative_fraction if match else None
        scans, fixed, shown = {}, {}, {}
        for name, resampler in scanner.resamplers.items():
            size = None
            if "max_cell_size" in type(resampler).model_fields:
                own = scans[name] = SizeScan(lambda size, name=name: scanner.attempt(name, size))  # type: ignore[misc]
                if target is not None and name != match:
                    own.match(_start(resampler), target)
                own.bracket(_start(resampler))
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
