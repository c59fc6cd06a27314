"""Scanning the cell size or the strength of each variant, from one reading of the files."""

import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path

from cresval.pipeline.execution.resources import Resources
from cresval.pipeline.measuring.measurer import Measurer
from cresval.pipeline.measuring.trying import Tried
from cresval.resampling.stream import Scanning
from cresval.scratch.digest import digest
from cresval.scratch.store import Shelf
from cresval.stats.scan import Scan, Trial, Trials
from cresval.study.file.loading import Loaded
from cresval.study.running import open_study, styles, with_record
from cresval.study.tuning import Search, attempt


def scan_variants(loaded: Loaded, measurer: Measurer) -> Scan:
    study, style, tried = loaded.study, styles(loaded), dict[tuple[str, float | None], Tried]()

    def shelf(name: str) -> Shelf:
        return Shelf(
            measurer.session.scratch / f"searches-{digest(study.variants[name].resampler)}"
        )

    def trial(name: str, setting: float | None = None) -> Trial:
        method = study.variants[name].method
        dial = method.resampler.scan_dial
        scanning = Scanning(shelf(name), dial.start) if dial else None
        found = attempt(measurer, name, method, style[name], setting, scanning)
        found.tried.discard_weights()
        tried[name, setting] = found.tried
        return found.trial

    match = study.scan.match
    target = trial(match).negative_fraction if match else None
    sizes, fixed, shown = {}, {}, {}
    for name, variant in study.variants.items():
        setting = None
        if dial := variant.resampler.scan_dial:
            sizes[name] = Trials(dial.key, dial.words, dial.largest)
            search = Search(partial(trial, name), sizes[name])
            if target is not None and name != match:
                search.match(dial.start, target)
            search.bracket(dial.start)
            setting = sizes[name].largest_passing or min(sizes[name].trials)
        else:
            fixed[name] = trial(name)
        shutil.rmtree(shelf(name).folder, ignore_errors=True)
        shown[name] = tried[name, setting]
    comparison = measurer.comparison(study.title, {name: one.side for name, one in shown.items()})
    warnings = [f"{name}: {text}" for name, one in shown.items() for text in one.resampled.warnings]
    return Scan(comparison, sizes, fixed, match, target, warnings)


def scan(loaded: Loaded, output: Path | None, resources: Resources) -> Scan:
    loaded = loaded.with_default_tolerances()
    with open_study(loaded, "scan", output, resources) as measurer:
        found = scan_variants(loaded, measurer)
        for warning in found.warnings:
            measurer.session.warn(warning)
        return replace(found, comparison=with_record(found.comparison, loaded, measurer))
